"""PLINK's sets of three files: genotypes (.bed or .pgen), variants (.bim or .pvar) and samples (.fam or .psam)."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._io.decoding import settle_charset
from ...._io.limits import read_whole
from ...._io.sources import Source, existing, opened
from ...._utils.arrays import Array
from ...._utils.messages import progress
from ...._utils.names import make_unique
from ...._utils.threads import spans
from ..cohort import Roster
from ..encoder import UNCALLED, Calls, site_table
from ..options import VariantOptions

_CALLS_AT_ONCE = 1 << 22
_CODES_OF_BYTE = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
# For each copy and each byte of a .bed, its four samples' alleles in one word. A1 is allele 1.
_ALLELES_OF_BYTE = np.array([[1, UNCALLED, 0, 0], [1, UNCALLED, 1, 0]], np.int8).take(_CODES_OF_BYTE, 1).view(np.uint32)


@dataclass
class _Variants:
    """A batch, whose calls ``read`` gets from their ``rows`` of the file."""

    sites: pa.Table
    rows: Array
    read: Callable[[Array], Calls]

    def calls(self, records: Array, samples: Array | slice) -> Calls:
        return Calls(*(part[..., samples] for part in self.read(self.rows[records])))


class FileSet:
    """A set whose variants and samples have been read."""

    def __init__(self, path: str, count_a1: bool, options: VariantOptions) -> None:
        self._count_a1 = count_a1
        self._genotypes, variants, people = _members(path)
        self._is_bed = self._genotypes.suffix == ".bed"
        if self._is_bed and options.encoding == "haplotype":
            raise ValueError(
                'PLINK 1 files hold no phase, which `encoding="haplotype"` needs. Read the phased VCF instead.'
            )
        self._sites = self._read_variants(_Columns(variants, options.charset))
        self._rows = np.flatnonzero(self._sites["pos"].to_numpy() >= 0)  # PLINK's way to exclude a variant
        self.n_excluded = len(self._sites) - len(self._rows)
        chromosomes, table = self._sites["chrom"].unique().to_pylist(), _Columns(people, options.charset)
        self.roster = Roster(str(self._genotypes), _sample_names(table), chromosomes, _families(table))

    def _read_variants(self, table: "_Columns") -> pa.Table:
        table.name_columns(["CHROM", "ID", *["CM"] * (int(table.widths.max() > 5)), "POS", "ALT", "REF"])
        pos, alt, ref = table["POS"], table["ALT"], table["REF"]
        if (is_whole := pc.match_substring_regex(pos, r"^-?[0-9]{1,18}$")).false_count:
            row = is_whole.index(False).as_py()
            raise ValueError(f"{table.line(row)}: the position must be a whole number, not {str(pos[row])!r}.")
        if not self._count_a1 and pc.any(pc.match_substring(alt, ",")).as_py():
            raise ValueError(f'{table.path} has variants with several ALTs, so `counted_allele="a2"` cannot apply.')
        alt, ref = (alt, ref) if self._count_a1 else (ref, alt)
        passes = np.ones(len(pos), bool)
        pos = pos.cast(pa.int64()).to_numpy()
        return site_table(chrom=table["CHROM"], pos=pos, rsid=table["ID"], ref=ref, alt=alt, passes=passes)

    def batches(self) -> Iterator[_Variants]:
        read = self._bed_reader() if self._is_bed else self._pgen_reader()
        with progress("Reading", len(self._rows), "variants") as advance:
            for span in spans(0, len(self._rows), _CALLS_AT_ONCE // len(self.roster.samples)):
                rows = self._rows[span]
                sites = self._sites.take(rows) if self.n_excluded else self._sites[span]
                yield _Variants(sites, rows, partial(self._counted, read))
                advance(len(rows))

    def _counted(self, read: Callable[[Array], Calls], rows: Array) -> Calls:
        calls = read(rows) if len(rows) else Calls.empty(0, 2, len(self.roster.samples), 1)
        if not self._count_a1:
            np.bitwise_xor(calls.alleles, calls.alleles >= 0, out=calls.alleles)
        return calls

    def _bed_reader(self) -> Callable[[Array], Calls]:
        bed, n_samples, n_variants = self._genotypes, len(self.roster.samples), len(self._sites)
        with bed.open("rb") as stream:
            if stream.read(3) != b"\x6c\x1b\x01":
                raise ValueError(f"{bed} is not a variant-major PLINK 1 file. Make one with 'plink --make-bed'.")
        width = -(-n_samples // 4)
        if (size := bed.stat().st_size) != (needed := 3 + n_variants * width):
            raise ValueError(
                f"{bed} has {size:,} bytes, but the {n_samples:,} samples of its .fam and the {n_variants:,} variants "
                f"of its .bim need {needed:,}. One of the three is truncated, or from another set."
            )

        def read(rows: Array) -> Calls:
            stored = np.fromfile(bed, np.uint8, (rows[-1] + 1 - rows[0]) * width, offset=3 + rows[0] * width)
            codes = stored.reshape(-1, width)[rows - rows[0]].astype(np.intp)
            copies = np.empty((2, len(rows), width), np.uint32)
            for copy, table in zip(copies, _ALLELES_OF_BYTE, strict=True):
                table.take(codes, out=copy, mode="wrap")  # "raise" would buffer a copy
            alleles = copies.view(np.int8)[..., :n_samples].transpose(1, 0, 2)
            return Calls(alleles, np.broadcast_to(True, (len(rows), n_samples)))

        return read

    def _pgen_reader(self) -> Callable[[Array], Calls]:
        try:
            import pgenlib
        except ImportError:
            raise ImportError(
                "A .pgen file needs pgenlib. Install it with 'pip install pgenlib', or run 'plink2 --make-bed'."
            ) from None
        n_samples, n_alleles = len(self.roster.samples), pc.count_substring(self._sites["alt"], ",").to_numpy() + 2
        offsets = np.cumsum(np.append(0, n_alleles), dtype=np.uintp) if n_alleles.max() > 2 else None
        local = threading.local()  # a reader has buffers, so threads cannot share one

        def read(rows: Array) -> Calls:
            stored, phased = np.empty((len(rows), 2 * n_samples), np.int32), np.empty((len(rows), n_samples), bool)
            try:
                if not hasattr(local, "reader"):
                    local.reader = pgenlib.PgenReader(
                        os.fsencode(self._genotypes), n_samples, len(self._sites), allele_idx_offsets=offsets
                    )
                local.reader.read_alleles_and_phasepresent_list(rows.astype(np.uint32), stored, phased)
            except RuntimeError as error:
                raise ValueError(
                    f"{self._genotypes} is damaged, or its variants and samples are from another set: {error}".strip()
                ) from None
            alleles = stored.astype(np.int8 if offsets is None else np.int16).clip(UNCALLED)
            return Calls(np.stack([alleles[:, ::2], alleles[:, 1::2]], axis=1), ~phased)

        return read


def _members(path: str) -> tuple[Path, Path, Path]:
    """The files of genotypes, variants and samples. A bare prefix means the .bed, if there is one."""
    suffix = match[0] if (match := re.search(r"\.(bed|bim|fam|pgen|pvar|pvar\.zst|psam)$", path)) else ""
    prefix = os.path.expanduser(path.removesuffix(suffix))

    def first(*suffixes: str) -> Path:
        files = [f"{prefix}{suffix}" for suffix in suffixes]
        return existing(next(filter(os.path.exists, files), files[0]))

    if not suffix and os.path.exists(prefix) and not any(os.path.exists(prefix + end) for end in (".bed", ".pgen")):
        raise ValueError(f"{path} is not part of a PLINK set of .bed, .bim and .fam, or .pgen, .pvar and .psam files.")
    genotypes = (
        first(".pgen") if suffix.startswith(".p") else first(".bed") if suffix == ".bed" else first(".bed", ".pgen")
    )
    if genotypes.suffix == ".bed":
        return genotypes, first(".bim"), first(".fam")
    return genotypes, first(".pvar", ".pvar.zst", ".bim"), first(".psam", ".fam")


def _sample_names(table: "_Columns") -> list[str]:
    table.name_columns(["FID", "IID", "PAT", "MAT", "SEX"])
    names = table["IID"].to_pylist()
    if len(set(names)) < len(names) and "FID" in table.names:
        names = [f"{family}_{name}" for family, name in zip(table["FID"].to_pylist(), names, strict=True)]
    return make_unique(names)


def _families(table: "_Columns") -> list[str] | None:
    """PLINK writes 0 where there is no family, so each such sample is one of its own."""
    if "FID" not in table.names:
        return None
    pairs = zip(table["FID"].to_pylist(), _sample_names(table), strict=True)
    return [f"0_{name}" if family == "0" else family for family, name in pairs]


class _Columns:
    """A table with white space between its cells. PLINK 2's have a header, the last line that starts with #."""

    def __init__(self, path: Path, charset: str | None) -> None:
        self.path = path
        if path.suffix == ".zst":
            try:
                text = read_whole(pa.input_stream(path, compression="zstd"), path).decode()
            except (OSError, UnicodeDecodeError) as error:
                raise Source(path, str(path)).truncated(str(error)) from None
        else:
            with opened(path) as source, source.open() as stream:
                text = read_whole(stream, source).decode(settle_charset(source, charset))
        text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
        lines = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten())
        self._lines = np.flatnonzero(pc.binary_length(lines).to_numpy())
        if path.suffix not in (".bim", ".fam"):
            is_header = pc.starts_with(lines, "#").to_numpy(zero_copy_only=False)[self._lines]
            self._lines = self._lines[~np.logical_and.accumulate(is_header)]
        if not len(self._lines):
            raise ValueError(f"{path} is empty.")
        comments = lines[: self._lines[0]].to_pylist()
        self.names: list[str] = next(
            (line[1:].split() for line in comments if re.match(r"#(CHROM|FID|IID)\b", line)), []
        )
        self._rows = pc.ascii_split_whitespace(lines.take(self._lines))
        self.widths = pc.list_value_length(self._rows).to_numpy()

    def name_columns(self, default: list[str]) -> None:
        """As in PLINK, further columns are ignored."""
        self.names = self.names or default
        for row in np.flatnonzero(self.widths < len(self.names))[:1]:
            raise ValueError(
                f"{self.line(row)}: this row has {self.widths[row]} columns, not {len(self.names)}. "
                "The file is truncated or ragged."
            )

    def line(self, row: int) -> str:
        return f"{self.path}, line {self._lines[row] + 1:,}"

    def __getitem__(self, name: str) -> pa.Array:
        if name not in self.names:
            raise ValueError(f"The header of {self.path} lacks the column {name}.")
        return pc.list_element(self._rows, self.names.index(name)).cast(pa.string())
