"""A run that is ended, or cannot write, leaves the folder as it was."""

import signal
import subprocess
import sys

import pytest
import scipy

SIGNALLED = """
import signal, sys
from mi_omics._cli import actions, main
from mi_omics._io.outputs import Outputs

def merge(*_):
    with Outputs() as outputs:
        outputs.stage("e.tsv").write_text("half")
        signal.raise_signal({number})

actions.merge = merge
signal.signal({number}, signal.{before})
main.main()
"""


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGXCPU, signal.SIGUSR1, signal.SIGUSR2])
def test_a_signal_leaves_no_partial_file(tmp_path, number):
    code = SIGNALLED.format(number=int(number), before="SIG_DFL")
    assert subprocess.run([sys.executable, "-c", code, "merge", "any"], cwd=tmp_path).returncode == 128 + number
    assert list(tmp_path.iterdir()) == []


def test_nohup_is_respected(tmp_path):
    code = SIGNALLED.format(number=int(signal.SIGHUP), before="SIG_IGN")
    subprocess.run([sys.executable, "-c", code, "merge", "any"], cwd=tmp_path, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["e.tsv"]


@pytest.mark.parametrize("given", [".", "matrix.mtx"])
def test_a_file_that_a_reader_finds_by_itself_is_not_overwritten(cli, counts, tmp_path, given):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", scipy.sparse.coo_matrix(counts.T))
    (tmp_path / "barcodes.tsv").write_text("".join(f"c{k}\n" for k in range(130)))
    (tmp_path / "features.tsv").write_text(features := "".join(f"id{k}\tg{k}\n" for k in range(24)))
    result = cli("expression", tmp_path / given, "--nodes", tmp_path / "features.tsv")
    assert (result.exit_code, (tmp_path / "features.tsv").read_text()) == (1, features)
    assert "would be lost" in result.stderr
    for _ in range(2):
        assert cli("expression", tmp_path / given, "--nodes", tmp_path / "nodes.tsv").exit_code == 0
