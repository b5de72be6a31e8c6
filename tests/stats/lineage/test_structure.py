import numpy as np
import pytest

import mi_omics as mio
from mi_omics._matrix import genome
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.matrix import bits_of
from mi_omics._stats.lineage.structure import is_structured
from tests.simulators import cells, pangenome, populations


def structured(X, places=None):
    bits = Bits.from_codes(X.T.astype(np.int8), max(int(X.max()) + 1, 2))
    return is_structured(bits, bits.state_counts(), places)


@pytest.mark.parametrize("seed", range(20, 23))
def test_lineages_and_populations_are_seen(seed):
    assert structured(pangenome(seed, n=150, m=400)[0])
    assert structured(populations(seed, n=1000, m=300)[0])
    assert structured(populations(seed, n=6000, m=300, admixed=True)[0])


@pytest.mark.parametrize("n", [1, 12, 100, 513, 9000])
def test_silent_without_structure(n):
    rng = np.random.default_rng(n)
    X = populations(n, n=n, m=300, fst=1e-6)[0]
    assert not structured(X)
    assert not structured(cells(n, n=n, m=300, depth_sd=1)[0])
    X[np.equal.outer(rng.random(n) < 0.5, rng.random(300) < 0.5)] = -1  # two batches that each lack other features
    assert not structured(X)


def test_silent_on_linkage():
    rng = np.random.default_rng(0)
    chain = np.logical_xor.accumulate(rng.random((1000, 2000)) < 0.01, axis=1) ^ (rng.random(2000) < 0.5)
    assert not structured(chain[:, 200:])
    assert structured(chain[:, 200:300])
    assert not structured(chain[:, 200:300], 1000 * np.arange(100))


@pytest.mark.parametrize(
    ("read", "name", "expected"),
    [
        (mio.read_table, "presence_absence/pyseer_pneumococcus.Rtab.gz", True),
        (mio.read_vcf, "plink/LCT.vcf.gz", False),
        (mio.read_vcf, "vcf/1kg_chr20_300samples.bcf", False),
    ],
)
def test_real_files(read, name, expected, data):
    matrix = read(data / name)
    places = genome.places(matrix.var) if genome.are_variants(matrix.var) else None
    assert is_structured(bits_of(matrix), bits_of(matrix).state_counts(), places) is expected
