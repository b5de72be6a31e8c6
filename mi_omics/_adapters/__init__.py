"""One package per source of data. Each ends in a BinaryMatrix."""
