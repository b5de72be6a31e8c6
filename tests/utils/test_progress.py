"""Ctrl-C while a progress bar is drawn."""

import subprocess
import sys

import pytest

INTERRUPTED_WHILE_DRAWING = """
import io, os, sys, threading, time
from mi_omics._utils import messages

class Terminal(io.StringIO):
    draws_left = int(sys.argv[1])

    def isatty(self):
        return True

    def write(self, text):
        self.draws_left -= "Scoring" in text
        if self.draws_left == 0:
            self.draws_left = -1
            raise KeyboardInterrupt
        return super().write(text)

def work():
    with messages.progress("Scoring", 10) as advance:
        for _ in range(2):
            advance(1)
            time.sleep(0.15)  # tqdm draws ten times a second

sys.stderr, messages._QUIET_SECONDS = Terminal(), 0
try:
    work()
except KeyboardInterrupt:
    print("interrupted")

import tqdm
for name, draw in {"ours": work, "theirs": lambda: list(tqdm.trange(3))}.items():
    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    thread.join(20)
    print(name, "hangs" if thread.is_alive() else "ends", flush=True)
os._exit(0)
"""


@pytest.mark.parametrize("draw", [1, 2])
def test_an_interrupted_bar_blocks_no_other_thread(draw):
    """In a process of its own, as a lock that is left held would hang the other tests."""
    command = [sys.executable, "-c", INTERRUPTED_WHILE_DRAWING, str(draw)]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert finished.stdout.splitlines() == ["interrupted", "ours ends", "theirs ends"]
