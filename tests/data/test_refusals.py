"""Bad input gets an error that names the cause."""

import numpy as np
import pytest
from helpers import coarse, default

from spectral_bridges import SpectralBridges, bridge_affinity, propagate, spectral_cut

pd = pytest.importorskip("pandas")


@pytest.mark.parametrize(
    ("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")]
)
@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}, {"kernel": "laplacian"}])
def test_the_bad_row_is_named(lib, blobs, method, value, word, options):
    model = coarse(4, 12, method=method, **options).fit(lib(blobs[0][:200]))
    X = blobs[0][:700].copy()
    X[634, 5] = value
    for call in (model.fit, model.predict, model.predict_proba, model.score_samples):
        with pytest.raises(ValueError, match=f"{word} in row 634; drop"):
            call(lib(X))


def test_a_bad_row_outside_the_sample_or_without_weight():
    X = np.random.default_rng(0).random((200_000, 2))
    X[[150_001, 199_999], 0] = np.nan
    for weights in (None, np.arange(200_000) < 100):
        with pytest.raises(ValueError, match="NaN in row 150001"):
            default(2).fit(X, sample_weight=weights)


def test_a_row_whose_distances_overflow(blobs):
    X = blobs[0].astype(np.float32)
    X[77] = 1e30
    with pytest.raises(ValueError, match=r"Row 77 .* overflow float32"):
        default(4).fit(X)


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (np.ones((9, 2), complex), ValueError, "Complex.*separate columns"),
        ([["a", "b"]] * 9, ValueError, "text.*embed"),
        (pd.DataFrame({"a": [1, 2], "b": ["1", "2"]}), ValueError, "text.*embed"),
        (pd.DataFrame({"a": [1.0, 2.0], "b": pd.array([1, None])}), ValueError, "NaN in row 1"),
        (np.ones(9), ValueError, "1D.*reshape"),
        (np.ones((9, 2, 2)), ValueError, "3D.*Flatten"),
        (np.ones((0, 2)), ValueError, "no rows"),
        (np.ones((9, 0)), ValueError, "0 feature"),
        ([[1, 2], [3]], ValueError, "same length"),
        (np.ma.masked_equal(np.eye(3), 1), ValueError, "masked"),
        (np.zeros((4, 1), "datetime64[s]"), TypeError, "datetime64"),
        ([[1.0, 2.0]], ValueError, "n_clusters=2 exceeds"),
    ],
)
def test_bad_data(X, error, message):
    with pytest.raises(error, match=message):
        default(2).fit(X)


def test_wrong_width(blobs):
    with pytest.raises(ValueError, match=r"3 features.*expecting 8"):
        default(4).fit(blobs[0]).predict(blobs[0][:, :3])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1], "one weight for each row"),
        ([1, -1, 1], "row 1"),
        ([1, 1, np.nan], "row 2"),
        ([0, 0, 0], "zero"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        default(2).fit(np.eye(3), sample_weight=weights)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_clusters", value) for value in (0, 2.5, True, None, "many")],
        *[("n_nodes", value) for value in (-1, 2, 500_001, 10**12)],
        *[("p", value) for value in (0, -1, np.nan, np.inf, "2")],
        ("metric", "manhattan"),
        ("method", "fast"),
        ("n_init", 0),
        *[("min_cluster_size", value) for value in (0, "few", True)],
        ("noise", "yes"),
        ("M", 1),
        ("kernel", "gauss"),
        ("kernel_params", {"gamma": 1}),
        ("max_iter", 0),
        ("tol", -1),
        ("eigen_solver", "arpack"),
        ("random_state", -1),
        ("verbose", "yes"),
    ],
)
def test_bad_parameters(name, value):
    with pytest.raises(ValueError, match=f"^{name}=.* is not valid; pass "):
        SpectralBridges(**{"n_clusters": 3, name: value}).fit(np.eye(5))


@pytest.mark.parametrize("options", [{"method": "paper"}, {"M": 100}])
def test_a_dense_graph_has_a_lower_limit(options):
    with pytest.raises(ValueError, match="at most 20000"):
        SpectralBridges(3, 20_001, **options).fit(np.eye(5))


def test_paper_says_that_it_ignores_n_init():
    with pytest.warns(UserWarning, match="n_init is ignored"):
        assert default(2, method="paper", n_init=3).fit(np.eye(5)).n_init_ == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bridge_affinity(np.eye(3), np.eye(2)), "same space"),
        (lambda: bridge_affinity(np.eye(2), [[0, np.nan]]), "centers contains NaN"),
        (lambda: propagate(np.eye(2), np.eye(2), [0]), "one integer for each"),
        (lambda: spectral_cut(np.ones((2, 3)), 2), "square"),
        (lambda: spectral_cut(np.triu(np.ones((3, 3))), 2), "symmetric"),
    ],
)
def test_bad_stage_inputs(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("form", "error", "message"),
    [
        (lambda X: np.array_split(X, 7), ValueError, r"list of 7 batches.*torch.cat\(X\)"),
        (lambda X: np.array_split(X, 5), ValueError, r"list of 5 batches.*torch.cat\(X\)"),
        (lambda X: iter(np.array_split(X, 5)), TypeError, "list_iterator.*partial_fit"),
        (lambda X: (row for row in X), TypeError, "generator.*partial_fit"),
        (lambda X: X.reshape(50, 30, 8), ValueError, r"\(batch, tokens, width\).*X.mean\(1\)"),
    ],
)
def test_batches_and_tokens_get_the_line_to_write(blobs, form, error, message):
    with pytest.raises(error, match=message):
        default().fit(form(blobs[0]))


def test_an_mlx_array_gets_a_remedy():
    array = type(
        "array", (), {"__module__": "mlx.core", "shape": (9, 2), "__array_namespace__": None}
    )
    with pytest.raises(TypeError, match=r"MLX.*np.asarray"):
        default().fit(array())
