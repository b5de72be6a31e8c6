"""Output formats, which follow from the file's name."""

from collections.abc import Sequence

from .outputs import PathLike, is_stream

STDOUT = "-"
TABLE_FORMATS = (".tsv", ".tsv.gz", ".csv", ".csv.gz", ".parquet")
MATRIX_FORMATS = (*TABLE_FORMATS, ".h5ad")
NETWORK_FORMATS = (*MATRIX_FORMATS, ".graphml")
REPORT_FORMATS = (".html",)
EDGE_OUTPUTS = (*NETWORK_FORMATS, *REPORT_FORMATS)
PICTURE_FORMATS = (".png", ".pdf", ".svg")


def output_format(path: PathLike, formats: Sequence[str]) -> str:
    """Standard output, and pipes without an extension, get TSV."""
    for ending in formats:
        if str(path).lower().endswith(ending):
            return ending
    if ".tsv" in formats and (str(path) == STDOUT or is_stream(path)):
        return ".tsv"
    raise ValueError(f"The name {path} does not say what to write. End it in one of {', '.join(formats)}.")
