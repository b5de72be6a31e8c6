"""What only a real process shows."""

import os
import pty
import select
import signal
import subprocess
import sys

import numpy as np
import pytest

import mi_omics as mio
from mi_omics._results.archive import write_archive

COMMAND = [sys.executable, "-m", "mi_omics"]
INTERRUPTIBLE = """
import signal
from mi_omics._cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
"""


def test_importing_and_help_load_nothing_heavy():
    code = (
        "import sys, mi_omics; from mi_omics._cli.main import cli\n"
        "for words in [[], *([name] for name in cli.commands)]: cli([*words, '--help'], standalone_mode=False)\n"
        "print(sys.modules.keys() & {'scanpy', 'anndata', 'torch', 'matplotlib', 'numba', 'pandas', 'numpy'})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("\nset()\n")


def test_a_closed_pipe_is_no_error(example_data):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    options = ["--metadata", example_data / "cohort_samples.tsv", "--condition-on", "population", "--quiet"]
    with subprocess.Popen([*COMMAND, "vcf", example_data / "cohort.vcf.gz", *options], **pipes) as process:
        assert process.stdout.readline().startswith(b"source\ttarget")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_terminal_shows_progress_and_an_interrupt_leaves_nothing(tmp_path, number):
    X = np.random.default_rng(0).integers(2, size=(600, 100_000), dtype=np.int8)
    write_archive(tmp_path / "a.mipack", mio.BinaryMatrix(X))
    slow = ["packed", tmp_path / "a.mipack", "--top-k", "1", "--backend", "sparse", "-o", tmp_path / "e.tsv"]
    screen, terminal = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", INTERRUPTIBLE + "main()", *slow], stderr=terminal) as process:
        try:
            os.close(terminal)
            shown = b""
            while b"Scoring" not in shown:
                assert select.select([screen], [], [], 300)[0]
                shown += os.read(screen, 4096)
            process.send_signal(number)
            assert process.wait(120) == 128 + number
        finally:
            process.kill()
    os.close(screen)
    assert [path.name for path in tmp_path.iterdir()] == ["a.mipack"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_inside_a_finaliser_is_not_lost(number):
    """Python drops exceptions there and in C callbacks, and Numba's compiler is full of both."""
    code = f"""{INTERRUPTIBLE}
import time, weakref
from mi_omics._cli import actions
actions.merge = lambda *_: (weakref.finalize(set(), signal.raise_signal, {int(number)}), time.sleep(30))
main()"""
    finished = subprocess.run([sys.executable, "-c", code, "merge", "any"], capture_output=True, text=True)
    assert finished.returncode == 128 + number
    assert "Traceback" not in finished.stderr
