"""Model files."""

import copy
import io
import json
import re

import numpy as np
import pytest
from helpers import ROOT, ari, default, groups, reloaded, run_python
from scipy.cluster.hierarchy import fcluster

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

pd = pytest.importorskip("pandas")
VERSION_1 = ROOT / "tests" / "saved_models" / "v1"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "paper"},
        {"metric": "cosine", "n_clusters": "auto"},
        {"kernel": "rbf"},
        {"n_nodes": "auto", "n_clusters": "auto", "noise": True, "min_cluster_size": 20},
        {"kernel": "precomputed"},
    ],
)
def test_everything_survives(lib, blobs, tmp_path, options):
    X = blobs[0][:600].astype(np.float32)
    X = X @ X.T if options.get("kernel") == "precomputed" else X
    model = default(**{"n_clusters": 6, **options}).fit(lib(X))
    loaded = reloaded(model, tmp_path)
    assert loaded.get_params() == model.get_params()
    assert vars(loaded).keys() == vars(model).keys()
    for name in dir(model):
        value = None if name.startswith("_") else getattr(model, name)
        if name.endswith("_") and name != "backend_" and value is not None:
            is_list = isinstance(value, list)
            expected = [*map(to_host, value)] if is_list else value
            expected = expected if is_list or np.isscalar(value) else to_host(value)
            np.testing.assert_allclose(
                getattr(loaded, name), expected, rtol=1e-5, atol=1e-6, err_msg=name
            )
    assert np.mean(loaded.predict(X) == to_host(model.labels_)) > 0.998  # Rounding ties aside.
    np.testing.assert_allclose(
        loaded.score_samples(X), to_host(model.score_samples(lib(X))), atol=0.02
    )
    np.testing.assert_array_equal(loaded.recut(4).labels_, to_host(model.recut(4).labels_))


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, np.int32])
def test_names_and_random_states_survive(blobs, tmp_path, make):
    frame = pd.DataFrame(blobs[0], columns=list("abcdefgé"))
    model = default(np.int64(7), random_state=make(3)).fit(frame)
    loaded = reloaded(model, tmp_path)
    assert list(loaded.feature_names_in_) == list("abcdefgé")
    np.testing.assert_array_equal(loaded.fit_predict(frame), model.fit_predict(frame))


def test_a_stream_resumes_exactly(blobs, tmp_path):
    model, batches = default(6), np.array_split(blobs[0], 15)
    for batch in batches[:8]:
        model.partial_fit(batch)
    loaded = reloaded(model, tmp_path)
    for batch in batches[8:]:
        np.testing.assert_array_equal(
            loaded.partial_fit(batch).labels_, model.partial_fit(batch).labels_
        )
    np.testing.assert_array_equal(loaded.node_centers_, model.node_centers_)


def test_a_search_among_small_groups_survives(tmp_path):
    X, y = groups([6] * 3000, 32, 0.5)
    # Rows of one group get different classes, so some of them need cells of their own.
    known, classes = np.flatnonzero(y == 0), np.full(len(y), -1)
    classes[known] = np.arange(6)
    guided = default(3000).fit(X).guide(X, classes)
    index = guided._model.cells.index
    assert index.retry is not None
    assert index.n_unlisted > 0
    loaded = reloaded(guided, tmp_path)
    np.testing.assert_array_equal(loaded.predict(X), guided.predict(X))
    np.testing.assert_array_equal(loaded.predict(X[known]), np.arange(6))
    assert ari(y, loaded.predict(X)) > 0.99


def test_a_callable_kernel_is_refused(blobs, tmp_path):
    with pytest.raises(ValueError, match="callable kernel"):
        default(4, kernel=lambda a, b: a @ b.T).fit(blobs[0]).save(tmp_path / "model.npz")
    assert list(tmp_path.iterdir()) == []


def test_a_failed_save_keeps_the_old_file(blobs, tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"PK half")
        raise OSError("disk full")

    path = tmp_path / "no_suffix"
    default(4).fit(blobs[0]).save(path)
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        default(2).fit(blobs[0]).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert SpectralBridges.load(path).n_clusters_ == 4


def _edited(header=None, **changes):
    def spoil(path):
        with np.load(path) as archive:
            arrays = dict(archive)
        arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | (header or {}))
        for name, change in changes.items():
            arrays[name] = change(arrays[name])
        np.savez(path, **{name: value for name, value in arrays.items() if value is not None})

    return spoil


def _flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"centers.npy") + 400] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-50]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (_flip_a_bit, "damaged"),
        (lambda path: path.write_text("a,b\n1,2"), "not a Spectral Bridges model"),
        (lambda path: np.savez(path, X=np.eye(2)), "not a Spectral Bridges model"),
        (lambda path: np.savez(path, header=np.array([print], dtype=object)), "allow_pickle"),
        (_edited({"version": 6}), "version 6, newer.*upgrade"),
        (_edited({"n_clusters": 2}), "inconsistent: node_labels"),
        (_edited({"n_features": 3}), "inconsistent: origin"),
        (_edited({"params": []}), "inconsistent"),
        (_edited(votes=lambda _: None), "'votes' is missing"),
        (_edited(centers=lambda x: x[1:]), "inconsistent"),
        (_edited(centers=lambda x: x * np.nan), "inconsistent: centers"),
    ],
)
def test_bad_files_are_named(blobs, tmp_path, spoil, cause):
    path = tmp_path / "model.npz"
    default(4).fit(blobs[0]).save(path)
    spoil(path)
    with pytest.raises(ValueError, match=f"{re.escape(str(path))}.*{cause}"):
        SpectralBridges.load(path)


@pytest.mark.parametrize("emptied", [1, None])
def test_an_inverted_list_without_a_cell_is_named(tmp_path, emptied):
    def empty(lists):
        lists[:emptied] = -1
        return lists

    path = tmp_path / "model.npz"
    default(n_init=1).fit(groups([1500] * 12, 16, 0.5)[0]).save(path)
    _edited(lists=empty)(path)
    with pytest.raises(ValueError, match="inconsistent: lists has a row without a cell"):
        SpectralBridges.load(path)


def opened_as_promised(folder, name):
    """These files are a promise to users: never regenerate them."""
    model = SpectralBridges.load(folder / f"{name}.npz")
    with np.load(folder / "expected.npz") as expected:
        X = expected["X"]
        np.testing.assert_array_equal(model.labels_, expected[f"{name}_labels"])
        np.testing.assert_array_equal(model.predict(X), expected[f"{name}_predict"])
        np.testing.assert_allclose(model.predict_proba(X), expected[f"{name}_proba"], atol=1e-3)
        np.testing.assert_allclose(model.score_samples(X), expected[f"{name}_scores"], atol=1e-3)
    return model, X


@pytest.mark.parametrize("name", ["clouds", "shapes_stream", "paper"])
def test_version_2_files_still_open(name):
    model, X = opened_as_promised(VERSION_1.with_name("v2"), name)
    assert model.recut(2).partial_fit(X).n_clusters_ == 2


@pytest.mark.parametrize("name", ["clouds", "split", "shapes_stream", "paper"])
def test_version_3_files_still_open(name):
    model, X = opened_as_promised(VERSION_1.with_name("v3"), name)
    assert model.cluster_stability_.shape == (model.n_clusters_,)
    assert model.recut(2).partial_fit(X).n_clusters_ == 2


@pytest.mark.parametrize("name", ["clouds", "edited", "shapes_stream", "paper"])
def test_version_4_files_still_open(name):
    model, X = opened_as_promised(VERSION_1.with_name("v4"), name)
    assert any(np.array_equal(layer, model.labels_) for layer in model.cluster_layers_)
    assert model.recut(2).partial_fit(X).n_clusters_ == 2


@pytest.mark.parametrize("name", ["clouds", "shapes_stream", "paper"])
def test_version_2_files_can_do_what_is_new(name, tmp_path):
    model, X = opened_as_promised(VERSION_1.with_name("v2"), name)
    assert np.isnan(model.cluster_stability_).all()
    assert np.isfinite(model.embed(X)).all()
    others = model.labels_ != 0
    np.testing.assert_array_equal(model.split(0).labels_[others], model.labels_[others])
    np.testing.assert_array_equal(reloaded(model, tmp_path).predict(X), model.predict(X))


@pytest.mark.parametrize("name", ["adaptive", "paper_kernel", "stream"])
def test_version_1_files_still_open(name, tmp_path):
    model, X = opened_as_promised(VERSION_1, name)
    with np.load(VERSION_1 / f"{name}.npz") as stored:
        header = json.loads(str(stored["header"]))
        np.testing.assert_allclose(model.affinity_matrix_, stored["affinity"], atol=1e-7)
        np.testing.assert_allclose(model.eigenvalues_, stored["eigenvalues_0"], atol=1e-7)
        np.testing.assert_array_equal(model.node_labels_, stored["node_labels"])
    assert (model.n_init_, model.n_clusters_) == (header["n_spectra"], header["n_clusters"])
    assert (
        ari(fcluster(model.linkage_matrix_, model.n_clusters_, "maxclust"), model.node_labels_) == 1
    )
    assert len(set(model.recut(2).labels_)) == 2
    assert model.recut("auto").n_clusters_candidates_[0] == model.recut("auto").n_clusters_
    again = reloaded(model, tmp_path)
    np.testing.assert_array_equal(again.predict_proba(X), model.predict_proba(X))
    np.testing.assert_array_equal(again.recut(2).labels_, model.recut(2).labels_)
    if name != "paper_kernel":
        X = model.node_centers_
        before, fitted = model.predict(X), model._model
        # These clusters overlap heavily, so one seed says little.
        copies = (copy.copy(model).set_params(random_state=seed) for seed in range(8))
        assert (
            np.mean([before == m.partial_fit(X, sample_weight=50).labels_ for m in copies]) > 0.85
        )
        model.partial_fit(X, sample_weight=50)
        assert model._model.cells.by_rank > fitted.cells.by_rank  # Refitted by the new method.
        np.testing.assert_array_equal(reloaded(model, tmp_path).predict(X), model.labels_)


@pytest.mark.parametrize("name", ["clouds", "guided", "paper"])
def test_version_5_files_still_open(name):
    model, X = opened_as_promised(VERSION_1.with_name("v5"), name)
    assert model.recut("auto").partial_fit(X).n_clusters_ > 1


def test_a_file_that_its_own_release_refused_opens():
    """Its range for K lies above its number of cells."""
    model = SpectralBridges.load(VERSION_1.with_name("v4") / "short_batch.npz")
    assert (model.n_clusters, model.n_clusters_) == ((10, 30), 8)
    np.testing.assert_array_equal(model.predict(np.eye(8)), model.labels_)


def test_an_open_file_serves_as_a_path(blobs, tmp_path):
    model, file = default(4).fit(blobs[0]), io.BytesIO()
    file.write(b"what comes before")
    start = file.tell()
    model.save(file)
    with pytest.raises(ValueError, match=r"rewind it with `file.seek\(0\)`"):
        SpectralBridges.load(file)
    file.seek(start)
    np.testing.assert_array_equal(SpectralBridges.load(file).predict(blobs[0]), model.labels_)
    with (tmp_path / "model").open("w") as text, pytest.raises(TypeError, match='"wb"'):
        model.save(text)


def test_loading_needs_only_numpy():
    code = (
        "import sys; from spectral_bridges import SpectralBridges;"
        f"m = SpectralBridges.load({str(VERSION_1 / 'adaptive.npz')!r});"
        "m.predict(m.node_centers_);"
        "print('torch' in sys.modules)"
    )
    assert run_python("-c", code).strip() == "False"
