import os
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import mi_omics as mio

ROOT = Path(__file__).parents[1]
collect_ignore = ["benchmarks"]


@pytest.fixture(scope="session", autouse=True)
def _compiling_is_announced():
    """Or the notice would stand in the output of whichever test compiles first."""
    from mi_omics._kernels.jit import announce_compiling

    announce_compiling()


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is not part of the repository."""
    folder = Path(os.environ.get("MI_OMICS_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public test data is absent; set MI_OMICS_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def example_data():
    return ROOT / "example_data"


@pytest.fixture
def cli():
    """Run `mi-omics` in this process: cli("vcf", path, "-o", out) gives click's Result."""
    from click.testing import CliRunner

    from mi_omics._cli.main import cli as command

    def run(*arguments, **options):
        return CliRunner().invoke(command, [str(a) for a in arguments], catch_exceptions=False, **options)

    return run


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    return rng.poisson(rng.lognormal(-0.3, 1.2, 24) * rng.lognormal(0, 0.5, (130, 1))).astype(np.float32)


@pytest.fixture
def adata(counts):
    obs = pd.DataFrame({"batch": pd.Categorical(["a", "b"] * 65)}, index=[f"c{k}" for k in range(130)])
    return anndata.AnnData(sp.csr_matrix(counts), obs=obs, var=pd.DataFrame(index=[f"g{k}" for k in range(24)]))


@pytest.fixture(scope="session")
def clustered(example_data):
    adata = anndata.read_h5ad(example_data / "cells.h5ad")
    mio.tl.network(adata, condition_on="depth", fdr=0.01)
    mio.tl.modules(adata)
    return adata
