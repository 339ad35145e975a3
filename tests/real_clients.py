"""BERTopic and Scanpy, for real: `nox -s clients`. Nothing is downloaded."""

import numpy as np
import pytest
import scanpy
import scipy.sparse
from bertopic import BERTopic
from bertopic.dimensionality import BaseDimensionalityReduction
from helpers import ari, default, groups

EMBEDDINGS, TOPICS = groups([150] * 6 + [1] * 12, 96, 0.7)
REAL = TOPICS < 6
DOCUMENTS = [f"about theme{topic} with word{row % 7}" for row, topic in enumerate(TOPICS)]


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("umap", [True, False], ids=["default UMAP", "no UMAP"])
def test_bertopic(umap, noise):
    clusterer = default(noise=noise, metric="euclidean" if umap else "cosine")
    model = BERTopic(
        hdbscan_model=clusterer, umap_model=None if umap else BaseDimensionalityReduction()
    )
    topics, probabilities = map(np.array, model.fit_transform(DOCUMENTS, EMBEDDINGS))
    assert ari(TOPICS[REAL], topics[REAL]) > 0.95
    np.testing.assert_array_equal(probabilities, clusterer.probabilities_)
    assert model.get_topic(topics[TOPICS == 2][0])[0][0] == "theme2"
    if not (noise and umap):  # UMAP pulls strays into the clusters.
        assert (topics < 0).sum() == 12 * noise
    again = np.array(model.transform(DOCUMENTS[:200], EMBEDDINGS[:200])[0])
    assert np.mean(again == topics[:200]) > 0.93


def test_scanpy():
    rng, kind = np.random.default_rng(0), np.repeat(np.arange(5), [600, 400, 200, 100, 40])
    rates = rng.gamma(0.5, 1, 1500) * np.where(rng.random((5, 1500)) < 0.08, 6, 1)
    adata = scanpy.AnnData(scipy.sparse.csr_matrix(rng.poisson(rates[kind]).astype(np.float32)))
    scanpy.pp.normalize_total(adata)
    scanpy.pp.log1p(adata)
    scanpy.pp.pca(adata, 50)
    adata.obs["bridges"] = default().fit_predict(adata.obsm["X_pca"]).astype(str)
    scanpy.tl.rank_genes_groups(adata, "bridges")
    assert ari(kind, adata.obs["bridges"].astype(int).to_numpy()) == 1
    assert adata.uns["rank_genes_groups"]["names"].dtype.names == tuple("01234")
