import tracemalloc

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, homogeneity_score
from sklearn.preprocessing import scale

import mi_omics as mio
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.matrix import bits_of
from mi_omics._stats.lineage.ancestry import ancestry_strata, principal_components, unlinked_features
from mi_omics._utils import resources
from tests.simulators import populations


@pytest.mark.parametrize("kind", ["dosage", "carrier", "gaps"])
def test_populations_are_recovered(kind):
    X, shares, _ = populations(1, n=300, m=1000)
    if kind == "gaps":  # samples differ in how much they lack, which is no ancestry
        rng = np.random.default_rng(0)
        X[rng.random(X.shape) < rng.uniform(0, 0.4, (300, 1))] = -1
    bits = Bits.from_codes(X.T.clip(max=1)) if kind == "carrier" else Bits.from_codes(X.T, 3)
    assert adjusted_rand_score(shares.argmax(axis=1), ancestry_strata(bits, 3)) == 1


def test_the_components_are_those_of_scikit_learn():
    X = populations(2, n=300, m=800, admixed=True)[0]
    bits = Bits.from_codes(X.T, 3)
    features = unlinked_features(bits)
    scores = principal_components(bits, features, np.random.default_rng(0))
    expected = PCA(2, svd_solver="full").fit_transform(scale(X[:, features].astype(float)))
    assert scores.shape == (300, 2)
    np.testing.assert_allclose(np.abs(np.corrcoef(scores.T, expected.T)[:2, 2:]), np.eye(2), atol=1e-3)


def test_a_block_of_linked_variants_does_not_take_over():
    X, shares, _ = populations(3, n=300, m=1000)
    rng = np.random.default_rng(0)
    block = (rng.random(300) < 0.5) ^ (rng.random((600, 300)) < 0.02)
    bits = Bits.from_codes(np.vstack([block, X.T > 0]).astype(np.int8))
    assert (unlinked_features(bits) < 600).sum() == 1
    assert homogeneity_score(shares.argmax(axis=1), ancestry_strata(bits, 3)) == pytest.approx(1)


@pytest.mark.parametrize(("n", "m"), [(2, 5), (30, 2000), (400, 600), (2000, 40)])
def test_no_structure_is_one_stratum(n, m):
    bits = Bits.from_codes(populations(4, n=n, m=m, fst=1e-6, pairs=0)[0].T, 3)
    with pytest.warns(UserWarning, match="found no structure"):
        assert not ancestry_strata(bits, 10).any()


def test_the_haplotypes_of_one_locus_are_not_ancestry(data):
    with pytest.warns(UserWarning, match="found no structure"):
        assert not ancestry_strata(bits_of(mio.read_vcf(data / "plink/LCT.vcf.gz")), 9).any()


def test_few_features_bring_a_warning():
    with pytest.warns(UserWarning, match="common, unlinked features to go by"):
        ancestry_strata(Bits.from_codes(populations(5, n=500, m=200)[0].T, 3), 5)


def test_the_strata_are_the_same_on_any_number_of_threads():
    bits, found = Bits.from_codes(populations(6, n=600, m=800, admixed=True)[0].T, 3), []
    for threads in (1, 2):
        with resources.limited(threads):
            found.append(ancestry_strata(bits, 9).tolist())
    assert found[0] == found[1]
    assert set(found[0]) == set(range(9))


def test_memory_does_not_grow_with_the_variants():
    part = Bits.from_codes(populations(7, n=500, m=1000)[0].T, 3)
    ancestry_strata(part, 3)  # imports
    bits = part.take_features(np.random.default_rng(0).integers(1000, size=100_000))
    tracemalloc.start()
    try:
        ancestry_strata(bits, 3)
        assert tracemalloc.get_traced_memory()[1] < 30e6  # the values alone would take 50 MB as bytes
    finally:
        tracemalloc.stop()
