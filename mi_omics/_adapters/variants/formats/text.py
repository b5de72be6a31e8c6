"""VCF as text. A usual file is parsed as it is, and any other after ``tidying``. htslib gets what is still unknown.

The bytes are untrusted and the kernels' indexing is unchecked. ``text`` ends in a line feed, which stops every scan,
and each write is guarded by its array's shape. ``bounds[record]`` has the tab before the first call and the line's end.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, islice
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._io.decoding import settle_charset
from ...._io.limits import longest_record, too_long
from ...._io.sources import Source
from ...._kernels.jit import kernel, step
from ...._kernels.vector import equal_bytes, load, lowest_bit
from ...._utils.arrays import Array, read_only
from ...._utils.messages import progress
from ...._utils.threads import Workers
from ..cohort import Roster, contig_lengths
from ..encoder import PADDING, UNCALLED, Calls, Encoder, place, site_table
from ..fields import Unrecognised
from . import blocks, htslib
from .indexes import look_up
from .tidying import FIXED, tidy_lines

T = TypeVar("T")
_PASSING = pa.array(["PASS", "."])
_PASS = int.from_bytes(b"PASS")
N_FIXED = 9
DONE, UNRECOGNISED = 0, -1
_TAB, _LF, _CR, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _DOT, _SLASH, _ZERO, _COLON, _E, _BAR = b'\t\n\r "+,-./0:e|'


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
        self.roster = Roster(
            str(source), header[-1].split("\t")[N_FIXED:], contigs, lengths=contig_lengths(self._header)
        )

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
        raw, room = [stream.readline(1 << 10)], longest_record()
        while raw[0].startswith(b"##fileformat=VCF") and raw[-1].startswith(b"##"):
            raw.append(stream.readline(room))
            if (room := room - len(raw[-1])) == 0:
                raise too_long(source, "the header")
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

    def failures(self, records: Array) -> Array:
        failed = np.zeros((len(records), len(self._samples)), bool)
        read_failures(self._text, self._bounds[records], self._places("FT", records), failed)
        return failed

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


@step
def _find(text: Array, byte: int, at: int, stop: int) -> int:
    """The first place of a byte from ``at``, or else ``stop``."""
    while at < stop and at + 64 <= len(text):
        first = lowest_bit(equal_bytes(load(text, at), byte))
        if first < 64:
            return min(at + first, stop)
        at += 64
    while at < stop and text[at] != byte:
        at += 1
    return min(at, stop)


@step
def _byte(text: Array, at: int) -> int:
    return text[np.uint64(at)]  # unsigned, which spares the test for a negative index


@step
def _digits(text: Array, at: int) -> tuple[int, int]:
    """The whole number here, capped where it would overflow, and where it ends."""
    value = 0
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        value = min(10 * value + _byte(text, at) - _ZERO, 10**17)
        at += 1
    return value, at


@step
def _skip(text: Array, separator: int, count: int, at: int, stop: int) -> int:
    """The place after so many separators, or else ``stop``."""
    for _ in range(count):
        at = min(_find(text, separator, at, stop) + 1, stop)
    return at


@kernel
def end_of_last_line(text: Array) -> int:
    end = len(text)
    while end > 0 and text[end - 1] != _LF:
        end -= 1
    return end


@kernel
def split_records(text: Array, bounds: Array, fixed: Array, offsets: Array) -> int:
    """Find the records, and copy their fixed columns into Arrow's layout of strings. Returns their number."""
    n_records = at = used = 0
    offsets[0] = 0
    while at < len(text):
        line_end = _find(text, _LF, at, len(text) - 1)
        stop = line_end - (line_end > at and text[line_end - 1] == _CR)
        if stop > at:
            if n_records == len(bounds):
                return UNRECOGNISED
            for column in range(N_FIXED):
                tab = _find(text, _TAB, at, stop)
                if tab == stop or text[at] == _SPACE or text[at] == _QUOTE or text[max(tab - 1, at)] == _SPACE:
                    return UNRECOGNISED
                for k in range(tab - at):
                    fixed[used + k] = text[at + k]
                used, at = used + tab - at, tab + 1
                offsets[N_FIXED * n_records + column + 1] = used
            bounds[n_records, 0], bounds[n_records, 1] = at - 1, stop
            n_records += 1
        at = line_end + 1
    return n_records


@step
def _read_diploid(calls: Array, first: Array, second: Array, unphased: Array) -> bool:
    """Whether each four bytes are a tab and a call such as ``0|1`` or ``./.``. Without branches, to vectorise."""
    valid = True
    for sample in range(len(unphased)):
        at = 4 * sample
        tab, a, mark, b = _byte(calls, at), _byte(calls, at + 1), _byte(calls, at + 2), _byte(calls, at + 3)
        first[sample], second[sample] = max(np.int8(a - _ZERO), UNCALLED), max(np.int8(b - _ZERO), UNCALLED)
        unphased[sample] = mark == _SLASH
        valid &= (tab == _TAB) & ((mark == _SLASH) | (mark == _BAR))
        valid &= ((np.uint8(a - _ZERO) < 10) | (a == _DOT)) & ((np.uint8(b - _ZERO) < 10) | (b == _DOT))
    return valid


@kernel
def read_genotypes(
    text: Array, bounds: Array, places: Array, alleles: Array, unphased: Array, highest: int
) -> tuple[int, int, int]:
    """Fill the arrays of ``Calls`` from the field at ``places[record]`` of each call, with ``highest`` as a cap.

    Returns ``DONE``, ``UNRECOGNISED`` or the greater ploidy that is needed, and then the record and the sample.
    """
    n_records, ploidy, n_samples = alleles.shape
    for record in range(n_records):
        tab, stop, place, row = bounds[record, 0], bounds[record, 1], places[record], alleles[record]
        if ploidy >= 2 and place == 0 and stop - tab == 4 * n_samples:
            row[2:] = PADDING
            if _read_diploid(text[tab:stop], row[0], row[1], unphased[record]):
                continue
        row[:] = PADDING
        for sample in range(n_samples):
            if tab == stop:
                return UNRECOGNISED, record, sample
            at = tab + 1
            tab = _find(text, _TAB, at, stop)
            at = tab if place < 0 else _skip(text, _COLON, place, at, tab)
            row[0, sample], unphased[record, sample] = UNCALLED, False
            if at == tab and place != 0:
                continue
            if _byte(text, at) == _SLASH or _byte(text, at) == _BAR:  # VCF 4.4 may mark the first allele's phase too
                at += 1
            copies, slash = 0, False
            while True:
                allele, end = (UNCALLED, at + 1) if _byte(text, at) == _DOT else _digits(text, at)
                if end == at:
                    return UNRECOGNISED, record, sample
                if copies < ploidy:
                    row[copies, sample] = min(allele, highest)
                copies, mark, at = copies + 1, _byte(text, end), end + 1
                if mark != _SLASH and mark != _BAR:
                    break
                slash |= mark == _SLASH
            if end != tab and mark != _COLON:
                return UNRECOGNISED, record, sample
            if copies > ploidy:
                return copies, record, sample
            unphased[record, sample] = slash
        if tab != stop:
            return UNRECOGNISED, record, n_samples - 1
    return DONE, 0, 0


@step
def _number(text: Array, at: int) -> tuple[float, int]:
    """The decimal number here, or NaN if there is none or only a dot, and where it ends."""
    sign = -1.0 if _byte(text, at) == _MINUS else 1.0
    start = at + (sign < 0)
    whole, at = _digits(text, start)
    value, n_digits = float(whole), at - start
    if _byte(text, at) == _DOT:
        scale, at = 0.1, at + 1
        while _ZERO <= _byte(text, at) <= _ZERO + 9:
            value, scale, n_digits, at = value + scale * (_byte(text, at) - _ZERO), scale / 10, n_digits + 1, at + 1
    if n_digits and _byte(text, at) | 32 == _E:
        mark = _byte(text, at + 1)
        power, at = _digits(text, at + 1 + (mark in (_MINUS, _PLUS)))
        value *= 10.0 ** (-min(power, 300) if mark == _MINUS else min(power, 300))
    return sign * value if n_digits else np.nan, at


@kernel
def read_numbers(text: Array, bounds: Array, places: Array, values: Array) -> tuple[int, int, int]:
    """Fill ``values[record, k, sample]``, which hold NaN, from a field. Returns as ``read_genotypes`` does."""
    n_records, count, n_samples = values.shape
    for record in range(n_records):
        tab, stop = bounds[record, 0], bounds[record, 1]
        for sample in range(n_samples if places[record] >= 0 else 0):
            at = min(tab + 1, stop)
            tab = _find(text, _TAB, at, stop)
            at = _skip(text, _COLON, places[record], at, tab)
            for k in range(count):
                values[record, k, sample], at = _number(text, at)
                if at == tab or _byte(text, at) == _COLON:
                    break
                if _byte(text, at) != _COMMA:
                    return UNRECOGNISED, record, sample
                at += 1
    return DONE, 0, 0


@kernel
def read_failures(text: Array, bounds: Array, places: Array, failed: Array) -> None:
    """Set ``failed[record, sample]`` where a field is there, and neither ``PASS`` nor a dot."""
    for record in range(len(failed)):
        tab, stop = bounds[record, 0], bounds[record, 1]
        for sample in range(failed.shape[1] if places[record] >= 0 else 0):
            at = min(tab + 1, stop)
            tab = _find(text, _TAB, at, stop)
            at = _skip(text, _COLON, places[record], at, tab)
            length, word = _find(text, _COLON, at, tab) - at, 0
            for k in range(min(length, 5)):
                word = 256 * word + _byte(text, at + k)
            failed[record, sample] = length > 0 and word != _PASS and word != _DOT
