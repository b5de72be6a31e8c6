"""A run that is ended, or cannot write, leaves the folder as it was."""

import signal
import subprocess
import sys

import pytest

SIGNALLED = """
import signal, sys
from mi_omics._cli import actions, main
from mi_omics._io.outputs import Outputs

def merge(_):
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
