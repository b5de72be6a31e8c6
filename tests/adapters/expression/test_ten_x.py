import h5py
import numpy as np
import pytest
import scanpy
import scipy.sparse as sp
from pandas.testing import assert_frame_equal

from mi_omics._adapters.expression.ten_x import read_ten_x_hdf5

pytestmark = pytest.mark.filterwarnings("ignore:.*names are not unique")


def assert_as_in_scanpy(path, genome):
    theirs = getattr(scanpy, "io", scanpy).read_10x_h5(path, genome=genome, gex_only=False)
    with h5py.File(path) as file:
        ours = read_ten_x_hdf5(file, genome)
    assert (ours.X != theirs.X).nnz == 0
    assert_frame_equal(ours.obs, theirs.obs, check_column_type=False)
    assert_frame_equal(ours.var, theirs.var)


@pytest.mark.parametrize(
    ("name", "genome"), [("10x_v1", None), ("10x_v3", None), ("10x_v1_multiple_genomes", "hg19_chr21")]
)
def test_real_files(data, name, genome):
    assert_as_in_scanpy(data / f"singlecell/{name}.h5", genome)


@pytest.mark.parametrize("genome", [None, "mouse"])
def test_probes_of_two_genomes(tmp_path, genome):
    X = sp.csr_matrix(np.arange(6, dtype=np.int32).reshape(2, 3))
    features = {"name": "A A B", "id": "p1 p2 p3", "gene_id": "a a b", "feature_type": "x x x"}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("matrix")
        group.update(data=X.data, indices=X.indices, indptr=X.indptr, shape=[3, 2], filtered_barcodes=[True, False])
        group["barcodes"], group["features/filtered_probes"] = np.array(["AC", "GT"], "S"), [True, False, True]
        for name, words in (features | {"genome": "human mouse mouse"}).items():
            group[f"features/{name}"] = np.array(words.split(), "S")
        with pytest.raises(ValueError, match="holds the genomes 'human', 'mouse'"):
            read_ten_x_hdf5(file, "fly")
    assert_as_in_scanpy(tmp_path / "a.h5", genome)
