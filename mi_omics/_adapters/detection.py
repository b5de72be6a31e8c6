"""Tell what kind of input a path is. The kinds are the names of the commands."""

from pathlib import Path
from typing import NamedTuple

from .._io.decoding import marked_charset
from .._io.outputs import PathLike
from .._io.sources import Source, extension

_MAGIC = {b"BCF\x02": "vcf", b"\x89HDF": "expression", b"\x6c\x1b\x01": "plink", b"PAR1": "table"}
_EXTENSIONS = {
    **dict.fromkeys((".vcf", ".bcf", ".gvcf"), "vcf"),
    **dict.fromkeys((".h5ad", ".h5"), "expression"),
    **dict.fromkeys((".csv", ".tsv", ".rtab", ".parquet"), "table"),
    **dict.fromkeys((".txt", ".text", ".md", ".jsonl", ".ndjson", ".mtx"), "text"),
    ".maf": "maf",
}


class Kind(NamedTuple):
    """The command that reads an input, if that can be told."""

    name: str | None
    is_certain: bool


def detect(given: PathLike) -> Kind:
    """By content where that is conclusive, and otherwise by name. Pipes are not looked into."""
    path = Path(given)
    if path.is_dir():
        if is_zarr(path) or ten_x_file(path, "matrix.mtx"):
            return Kind("expression", True)
        return Kind(
            "text" if any(_EXTENSIONS.get(extension(file)) == "text" for file in path.rglob("*")) else None, False
        )
    if extension(path) == ".mtx" and ten_x_file(path.parent, "barcodes.tsv"):
        return Kind("expression", False)
    if path.suffix in (".bim", ".fam") or (not path.exists() and Path(f"{path}.bed").is_file()):
        return Kind("plink", True)
    if not path.is_file():
        return Kind(None, False)
    start = Source(path, str(given)).head(1 << 14)
    if start.startswith(b"PK\x03\x04") and b"mi_omics.json" in start[:64]:
        return Kind("merge" if b'"shard": {' in start[:1024] else "packed", True)
    for magic, name in _MAGIC.items():
        if start.startswith(magic):
            return Kind(name, True)
    text = start.decode(marked_charset(start) or "utf-8", errors="ignore").lstrip('\ufeff \r\n"').lower()
    header = next((line for line in text.splitlines() if not line.startswith("#")), "")
    if text.startswith("##fileformat=vcf"):
        return Kind("vcf", True)
    if "hugo_symbol" in header and "tumor_sample_barcode" in header:
        return Kind("maf", True)
    name = _EXTENSIONS.get(extension(path))  # type: ignore[assignment]
    if name == "table" and not header.startswith("gene") and text.count(" ") > sum(map(text.count, ",;\t")) * 2:
        name = "text"
    return Kind(name, name == "table" and extension(path) == ".rtab")


def is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def ten_x_file(folder: Path, *names: str) -> Path | None:
    """GEO puts a prefix before these names, and Cell Ranger 3 compresses the files."""
    found = [file for name in names for ending in ("", ".gz") for file in folder.glob(f"*{name}{ending}")]
    found = [file for file in found if not file.name.startswith(".")]
    return found[0] if len({file.name.removesuffix(".gz") for file in found}) == 1 else None
