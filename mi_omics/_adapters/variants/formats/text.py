"""VCF as text. A usual file is parsed as it is, and any other after ``tidying``. htslib gets what is still unknown."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, islice
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._io.decoding import settle_charset
from ...._io.sources import Source
from ...._io.workers import Workers
from ...._utils.arrays import Array, read_only
from ...._utils.messages import progress
from ..cohort import Roster
from ..encoder import Encoder, place, site_table
from ..fields import Unrecognised
from ..genotypes import Calls
from . import blocks, htslib
from .indexes import look_up
from .text_kernels import DONE, N_FIXED, UNRECOGNISED, end_of_last_line, read_genotypes, read_numbers, split_records
from .tidying import FIXED, tidy_lines

T = TypeVar("T")
_PASSING = pa.array(["PASS", "."])


class TextFile:
    """A VCF whose header has been read."""

    def __init__(self, source: Source, charset: str | None) -> None:
        self.source, self._asked_charset = source, charset
        self.indexed: list[str] = []
        self._charset: str | None = None
        self._header_size, header = _usual_header(source)
        if not self._header_size:
            for line in self._tidy_lines():
                header.append(line)
                if line.startswith("#CHROM"):
                    break
        self._header = "\n".join(header)
        contigs = re.findall(r"^##contig=<(?:.*,)?ID=([^,>]+)", self._header, re.MULTILINE)
        self.roster = Roster(str(source), header[-1].split("\t")[N_FIXED:], contigs)

    def _tidy_lines(self) -> Iterator[str]:
        self._charset = self._charset or settle_charset(self.source, self._asked_charset)
        return tidy_lines(self.source, self._charset)

    def read(self, work: Callable[["TextRecords", int], T], encoder: Encoder, workers: Workers) -> list[T]:
        """What ``work`` makes of each batch and its number."""
        needs_ends = bool(encoder.regions or encoder.options.group_by)

        def parse(batch: tuple[int, bytes | Array]) -> T:
            return work(TextRecords(batch[1], self.roster.samples, needs_ends), batch[0])

        def parse_or_ask_htslib(batch: tuple[int, bytes]) -> T:
            try:
                return parse(batch)
            except Unrecognised as first:
                try:
                    return parse((batch[0], htslib.respelled(self._header, batch[1])))
                except (Unrecognised, htslib.Refused):
                    raise ValueError(f"{self.source} is malformed: {first}. {htslib.advice()}") from None

        if self._header_size:
            stretches, self.indexed = look_up(self.source, encoder.regions, {})
            batches = blocks.whole_records(self.source, self._header_size, stretches, end_of_last_line, workers)
            try:
                return list(workers.map(parse, enumerate(batches)))
            except Unrecognised:
                pass
        records = islice(dropwhile(lambda line: line.startswith("##"), self._tidy_lines()), 1, None)
        return list(workers.map(parse_or_ask_htslib, enumerate(_batched(records))))


def _usual_header(source: Source) -> tuple[int, list[str]]:
    """Its size in bytes and its lines, unless it needs tidying."""
    with source.open() as stream:
        raw = [stream.readline(1 << 10)]
        while raw[0].startswith(b"##fileformat=VCF") and raw[-1].startswith(b"##"):
            raw.append(stream.readline())
    header = [line.rstrip(b"\r\n").decode(errors="replace") for line in raw]
    names = header[-1].split("\t")
    is_odd = any(not name or name != name.strip(' "') or "\ufffd" in name or "\r" in name for name in names)
    if is_odd or len(raw) == 1 or names[:N_FIXED] != FIXED or len(set(names)) < len(names):
        return 0, []
    return sum(map(len, raw)), header


def _batched(lines: Iterable[str]) -> Iterator[bytes]:
    batch = bytearray()
    with progress("Reading", unit="records") as advance:
        for line in lines:
            batch += f"{line}\n".encode()
            advance(1)
            if len(batch) >= blocks.BATCH_BYTES:
                yield bytes(batch)
                batch.clear()
    if batch:
        yield bytes(batch)


class TextRecords:
    """Whole lines of a VCF, as ``fields.Records``."""

    def __init__(self, text: bytes | Array, samples: list[str], needs_ends: bool) -> None:
        self._text, self._samples = read_only(np.frombuffer(text, np.uint8)), samples
        if bytes(text[-1:]) != b"\n" or len(text) >= 2**31:
            raise Unrecognised("a line has no end")
        most = len(text) // (N_FIXED + len(samples)) + 1
        bounds, offsets = np.empty((most, 2), np.int64), np.empty(N_FIXED * most + 1, np.int32)
        fixed = np.empty(len(text), np.uint8)
        if (n_records := split_records(self._text, bounds, fixed, offsets)) == UNRECOGNISED:
            raise Unrecognised("a record has stray spaces or quotes in its first nine columns")
        self._bounds = bounds[:n_records]
        cells = pa.StringArray.from_buffers(N_FIXED * n_records, pa.py_buffer(offsets), pa.py_buffer(fixed))
        try:
            cells.validate(full=True)
        except pa.ArrowInvalid:
            raise Unrecognised("a record is not UTF-8") from None

        def column(name: str) -> pa.Array:
            return cells.take(np.arange(FIXED.index(name), len(cells), N_FIXED))

        chrom, ref, alt = column("#CHROM"), column("REF"), column("ALT")
        pos = _positions(chrom, column("POS"))
        self.sites = site_table(
            chrom=chrom,
            pos=pos,
            rsid=column("ID"),
            ref=ref,
            alt=alt,
            passes=pc.is_in(column("FILTER"), _PASSING).to_numpy(zero_copy_only=False),
            end=_ends(pos, ref, alt, column("INFO")) if needs_ends else None,
        )
        formats = column("FORMAT").dictionary_encode()
        self._formats, self._format_of = formats.dictionary.to_pylist(), formats.indices.to_numpy()
        if self._formats in (["AB"], ["."]) and bytes(text[bounds[0, 0] + 1 :][:1]).isalpha():
            raise Unrecognised(f"the calls at {place(self.sites, 0)} are letters, but not single bases")

    def _places(self, key: str, records: Array) -> Array:
        listed = [keys.split(":") for keys in self._formats]
        return np.array([keys.index(key) if key in keys else -1 for keys in listed], np.int64)[self._format_of[records]]

    def have(self, key: str, records: Array) -> Array:
        return self._places(key, records) >= 0

    def genotypes(self, records: Array, most_alleles: int) -> Calls:
        needed, bounds, places = 1, self._bounds[records], self._places("GT", records)
        while needed != DONE:
            calls = Calls.empty(len(records), needed, len(self._samples), most_alleles)
            outcome = read_genotypes(self._text, bounds, places, *calls, np.iinfo(calls.alleles.dtype).max)
            needed = self._checked(outcome, "GT", records)
        return calls

    def numbers(self, key: str, records: Array, count: int) -> Array:
        values = np.full((len(records), count, len(self._samples)), np.nan)
        outcome = read_numbers(self._text, self._bounds[records], self._places(key, records), values)
        self._checked(outcome, key, records)
        return values

    def _checked(self, outcome: tuple[int, int, int], key: str, records: Array) -> int:
        status, record, sample = outcome
        if status == UNRECOGNISED:
            calls = self._text[slice(*self._bounds[records[record]])].tobytes().decode(errors="replace").split("\t")
            raise Unrecognised(
                f"at {place(self.sites, records[record])}, sample {self._samples[sample]!r} has no valid {key} in "
                f"{''.join(calls[sample + 1 : sample + 2])[:60]!r} (an unknown value is written '.')"
            )
        return status


def _positions(chrom: pa.Array, pos: pa.Array) -> Array:
    is_valid = pc.and_(pc.ascii_is_decimal(pos), pc.less(pc.binary_length(pos), 19))
    if is_valid.false_count:
        first = is_valid.index(False).as_py()
        raise Unrecognised(f"the position of the record {chrom[first]}:{pos[first]} is not a whole number")
    return pos.cast(pa.int64()).to_numpy()


def _ends(pos: Array, ref: pa.Array, alt: pa.Array, info: pa.Array) -> Array:
    """As in htslib, the farthest that REF, END or the length of a symbolic allele reaches."""

    def number(key: str) -> Array:
        found = pc.extract_regex(info, rf"(?:^|;){key}(?P<value>\d{{1,18}})")
        return pc.struct_field(found, "value").cast(pa.int64()).fill_null(0).to_numpy()

    spans_length = pc.match_substring_regex(alt, "<(DEL|DUP|INV|CNV)[:>]").to_numpy(zero_copy_only=False)
    reach = np.maximum(pc.binary_length(ref).to_numpy() - 1, number("SVLEN=-?") * spans_length)
    return np.maximum(pos + reach, number("END="))
