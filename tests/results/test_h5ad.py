"""What HDF5 cannot store, and where it cannot be stored."""

import errno
import os
import resource
import subprocess
import sys

import anndata
import numpy as np
import pandas as pd
import pytest

import mi_omics as mio

ON_FULL_DISKS = """
import resource, sys
from mi_omics._cli.main import cli
for size in {sizes}:
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, {hard}))
    try:
        cli(sys.argv[1:])
    except SystemExit as end:
        print(end.code)
"""


@pytest.mark.parametrize(
    ("kind", "source", "output"),
    [
        ("table", "pangenome.Rtab", "e.h5ad"),
        ("expression", "cells.h5ad", "e.h5ad"),
        ("table", "pangenome.Rtab", "e.parquet"),
    ],
)
def test_a_disk_that_fills_at_any_point(cli, example_data, tmp_path, kind, source, output):
    arguments = [kind, example_data / source, "-q", "-o", tmp_path / output]
    assert cli(*arguments).exit_code == 0
    whole = (tmp_path / output).read_bytes()
    sizes = [int(len(whole) * share) for share in (0, 0.05, 0.3, 0.6, 0.9, 0.99)]
    code = ON_FULL_DISKS.format(sizes=sizes, hard=resource.getrlimit(resource.RLIMIT_FSIZE)[1])
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["1"] * len(sizes))
    errors = [line for line in done.stderr.splitlines() if not line.startswith("Warning")]
    message = f"Error: Cannot write {tmp_path / output}. {os.strerror(errno.EFBIG)}. Make room, or write elsewhere."
    assert errors == [message] * len(sizes)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [whole]


def test_columns_that_hdf5_cannot_hold_as_they_are(tmp_path):
    columns = {"case/control": "a", "case_control": "b", "_index": 1, "mixed": [1, "x"] * 10, "one": ["a", None] * 10}
    obs = pd.DataFrame(columns).rename_axis("sample/id")
    network = mio.network(mio.BinaryMatrix(np.random.default_rng(0).random((20, 4)) < 0.5, obs=obs))
    with pytest.warns(UserWarning, match="cannot name columns 'case/control', '_index'"):
        network.write(tmp_path / "e.h5ad")
    stored = anndata.read_h5ad(tmp_path / "e.h5ad").obs
    assert stored.iloc[0].to_dict() == {
        "case_control-1": "a",
        "case_control": "b",
        "_index_": 1,
        "mixed": "1",
        "one": "a",
    }
