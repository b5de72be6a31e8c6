"""Tell what kind of input a path is. The kinds are the names of the commands."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._io.decoding import head_text
from .._io.outputs import PathLike
from .._io.sources import Source, extension

_MAGIC = {b"BCF\x02": "vcf", b"\x89HDF": "expression", b"\x6c\x1b": "plink", b"MuData (": "expression"}
_EXTENSIONS = {
    **dict.fromkeys((".vcf", ".bcf", ".gvcf"), "vcf"),
    **dict.fromkeys((".h5ad", ".h5", ".h5mu"), "expression"),
    **dict.fromkeys(
        (".csv", ".tsv", ".rtab", ".parquet", ".xlsx", ".xls", ".ods", ".biom", ".qza", ".shared"), "table"
    ),
    **dict.fromkeys((".txt", ".text", ".md", ".jsonl", ".ndjson", ".mtx", ".mm", ".ris", ".nbib"), "text"),
    **dict.fromkeys((".aln", ".fasta", ".fa", ".fas", ".fna", ".afa", ".mfa", ".phy", ".sto"), "alignment"),
    ".maf": "maf",
    ".pyseer": "table",
    ".tab": "table",
    ".json": "text",
    ".xml": "text",
}


class Kind(NamedTuple):
    """The command that reads an input, if that can be told."""

    name: str | None
    is_certain: bool


def detect(given: PathLike) -> Kind:
    """By content where that is conclusive, and otherwise by name. Pipes are not looked into."""
    path = Path(given)
    if path.is_dir():
        if is_zarr(path) or ten_x_files(path, "matrix.mtx"):
            return Kind("expression", True)
        if matrix_files(path):
            return Kind("expression", False)
        return Kind(
            "text" if any(_EXTENSIONS.get(extension(file)) == "text" for file in path.rglob("*")) else None, False
        )
    if extension(path) == ".mtx" and any(path.parent.glob("*barcodes*")):
        return Kind("expression", False)
    is_prefix = not path.exists() and any(Path(f"{path}{ending}").is_file() for ending in (".bed", ".pgen"))
    if is_prefix or path.name.endswith((".bim", ".fam", ".pgen", ".pvar", ".pvar.zst", ".psam")):
        return Kind("plink", True)
    if not path.is_file():
        return Kind(None, False)
    start = Source(path, str(given)).head(1 << 14)
    if start.startswith(b"PK\x03\x04") and b"mi_omics.json" in start[:64]:
        return Kind("merge" if b'"shard": {' in start[:1024] else "packed", True)
    if start.startswith(b"\x89HDF") and (b"biom-format" in start or extension(path) == ".biom"):
        return Kind("table", True)
    if start.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Kind("table" if start.startswith(b"PAR1") else _EXTENSIONS.get(extension(path)), False)
    for magic, name in _MAGIC.items():
        if start.startswith(magic):
            return Kind(name, True)
    text = head_text(Source(path, str(given))).lower()
    header = next((line for line in text.splitlines() if not line.startswith("#")), "")
    if text.startswith("##fileformat=vcf"):
        return Kind("vcf", True)
    if re.match(r">.*\n+[acgtun-]{6}", text):
        return Kind("alignment", False)
    if is_cosmx(re.split(r'[",\t]+', header)):
        return Kind("expression", True)
    if "hugo_symbol" in header and "tumor_sample_barcode" in header:
        return Kind("maf", True)
    name = _EXTENSIONS.get(extension(path))  # type: ignore[assignment]
    spaces, separators = text.count(" "), sum(map(text.count, ",;\t"))
    if extension(path) in (".csv", ".tsv") and not header.startswith("gene") and spaces > 2 * separators:
        name = "text"
    elif extension(path) == ".txt" and len(re.findall(r"[\s,;][\d.]+(?=[\s,;])", text)) > (spaces + separators) / 4:
        name = "table"
    return Kind(name, name == "table" and extension(path) == ".rtab")


def is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def is_cosmx(header: Sequence[str]) -> bool:
    """CosMx names a cell by its field of view, and its number within that."""
    return {name.lower() for name in header[:2]} == {"fov", "cell_id"}


def matrix_files(folder: Path) -> list[Path]:
    return [file for file in sorted(folder.glob("[!.]*")) if extension(file) == ".mtx"]


def ten_x_files(folder: Path, *names: str) -> dict[str, Path]:
    """The files of these names by their prefix: GEO puts one before them, and Cell Ranger 3 compresses them."""
    return {
        file.name.removesuffix(name + ending): file
        for name in reversed(names)
        for ending in (".gz", "")
        for file in sorted(folder.glob(f"*{name}{ending}"))
        if not file.name.startswith(".")
    }
