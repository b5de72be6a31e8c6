"""The progress bar. It is imported only once work is slow, as tqdm takes a while to load."""

import shutil
import sys
import warnings
from typing import Any

from tqdm.std import TqdmDefaultWriteLock

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # without ipywidgets, the bar is text
    from tqdm.auto import tqdm


class Bar(tqdm):
    """A bar that Ctrl-C can stop while it draws. tqdm's own then keeps its lock, and other threads wait for ever."""

    monitor_interval = 0  # no thread that outlives the call

    def refresh(self, *_: Any, **__: Any) -> None:
        with self.get_lock():
            super().refresh(nolock=True)


# The default wraps this lock in Python code, where an interrupt could also come between taking and releasing it.
Bar.set_lock(TqdmDefaultWriteLock.th_lock)


def open_bar(label: str, done: int, total: int | None, unit: str) -> Bar:
    columns, rows = shutil.get_terminal_size()  # tqdm would draw nothing in a terminal that reports no size
    size = {"ncols": columns - 1, "nrows": rows} if sys.stderr.isatty() else {}
    return Bar(desc=label, initial=done, total=total, unit=f" {unit}", unit_scale=True, leave=False, miniters=1, **size)
