"""Files, below any one kind of input or result: text as people save it, and atomic output."""
