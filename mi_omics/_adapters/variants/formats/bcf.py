"""BCF files.

The bytes are untrusted and the kernels' indexing is unchecked, so each length is held to its record's end before use.
"""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ...._io.limits import longest_record, too_long
from ...._io.sources import Source
from ...._kernels.jit import kernel, step
from ...._utils.arrays import Array, read_only
from ...._utils.threads import Workers
from ..cohort import Roster, contig_lengths
from ..encoder import PADDING, UNCALLED, Calls, Encoder, place, site_table
from . import blocks
from .indexes import look_up
from .tidying import checked_header

T = TypeVar("T")

CONTIG, POS, LENGTH, PASSES, N_FIELDS, FIELDS_START, FIELDS_STOP = range(7)
"""The columns of ``table``, which has a row for each record."""
START, KIND, COUNT = range(3)
"""The columns of ``field``: where a record's values of a FORMAT field start, their type, and their count a sample."""
INT8, INT16, INT32, FLOAT, TEXT = 1, 2, 3, 5, 7
NO_VALUE = -(2**31)
SMALLEST_RECORD = 32
_COMMA, _DOT = b",."
_TEXT_FIELDS = ("FT", "LGT")


class BcfFile:
    """A BCF whose header has been read."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.indexed: list[str] = []
        with source.open() as stream:
            version, size = stream.read(5)[3:], int.from_bytes(stream.read(4), "little")
            if version != b"\x02\x02":
                raise ValueError(f"{source} is not BCF 2.2. Convert it to VCF with the program that wrote it.")
            if size > longest_record():
                raise too_long(source, "the header")
            text = stream.read(size)
        *lines, columns = text.rstrip(b"\0\r\n").decode(errors="replace").split("\n")
        if len(text) < size or not columns.startswith("#CHROM"):
            raise source.truncated("its header has no #CHROM line")
        self._header_size = 9 + size
        self.keys = _dictionary(lines, ("##FILTER=", "##INFO=", "##FORMAT="), {"PASS": 0})
        self.contigs = {number: name for name, number in _dictionary(lines, ("##contig=",), {}).items()}
        samples = checked_header(source, columns.split("\t"), len(lines) + 1)[9:]
        self.roster = Roster(
            str(source), samples, list(self.contigs.values()), lengths=contig_lengths("\n".join(lines))
        )

    def read(self, work: Callable[["BcfRecords", int], T], encoder: Encoder, workers: Workers) -> list[T]:
        """What ``work`` makes of each batch and its number."""
        stretches, self.indexed = look_up(self.source, encoder.regions, self.contigs)
        batches = blocks.whole_records(self.source, self._header_size, stretches, end_of_last_record, workers)
        return list(workers.map(lambda batch: work(BcfRecords(batch[1], self), batch[0]), enumerate(batches)))


def _dictionary(lines: list[str], kinds: tuple[str, ...], numbers: dict[str, int]) -> dict[str, int]:
    """Records refer to names by their IDX in the header, or else by their order there."""
    for line in lines:
        if line.startswith(kinds):
            unquoted = re.sub(r'"(?:[^"\\]|\\.)*"', "", line)
            name, given = re.search(r"[<,] *ID=([^,>]+)", unquoted), re.search(r"[<,]IDX=([0-9]{1,9})", unquoted)
            if name:
                numbers.setdefault(name[1], int(given[1]) if given else len(numbers))
    return numbers


class BcfRecords:
    """Whole records of a BCF, as ``fields.Records``."""

    def __init__(self, data: Array, file: BcfFile) -> None:
        self._data, self._file = read_only(data), file
        self._n_samples = len(file.roster.samples)
        most = len(data) // SMALLEST_RECORD + 1
        table, offsets = np.empty((most, 7), np.int64), np.empty(3 * most + 1, np.int32)
        strings = np.empty(2 * len(data), np.uint8)  # an empty allele takes one byte, and becomes ",."
        n_records, is_sound = split_records(self._data, self._n_samples, table, strings, offsets)
        self._table = table = table[:n_records]
        cells = pa.StringArray.from_buffers(3 * n_records, pa.py_buffer(offsets), pa.py_buffer(strings))
        contigs, contig_of = np.unique(table[:, CONTIG], return_inverse=True)
        try:
            cells.validate(full=True)
            chrom = pa.array([file.contigs[number] for number in contigs.tolist()], pa.string()).take(contig_of)
        except (pa.ArrowInvalid, KeyError):
            raise file.source.truncated("a record has an unknown chromosome, or text that is not UTF-8") from None
        rsid, ref, alt = (cells.take(np.arange(k, len(cells), 3)) for k in range(3))
        pos, end = table[:, POS], table[:, POS] + table[:, LENGTH] - 1
        self.sites = site_table(chrom=chrom, pos=pos, rsid=rsid, ref=ref, alt=alt, passes=table[:, PASSES], end=end)
        if not is_sound:
            where = f"the record after {place(self.sites, n_records - 1)}" if n_records else "a record"
            raise file.source.truncated(f"{where} is cut short or malformed")

    def _field(self, key: str, records: Array) -> Array:
        field, is_text = np.zeros((len(records), 3), np.int64), key in _TEXT_FIELDS
        if key in self._file.keys:
            sound = find_field(self._data, self._table[records], self._n_samples, self._file.keys[key], is_text, field)
            if sound < len(records):
                raise self._file.source.truncated(f"the calls at {place(self.sites, records[sound])} are malformed")
        return field

    def have(self, key: str, records: Array) -> Array:
        return self._field(key, records)[:, COUNT] > 0

    def genotypes(self, records: Array, most_alleles: int) -> Calls:
        field = self._field("GT", records)
        calls = Calls.empty(len(records), field[:, COUNT].max(initial=1), self._n_samples, most_alleles)
        read_genotypes(self._data, field, *calls, np.iinfo(calls.alleles.dtype).max)
        return calls

    def numbers(self, key: str, records: Array, count: int) -> Array:
        field = self._field(key, records)
        raw = np.full((len(records), count, self._n_samples), NO_VALUE, np.int32)
        read_integers(self._data, field, raw)
        with np.errstate(invalid="ignore"):  # BCF's missing float is a signalling NaN
            values = np.where((field[:, KIND] == FLOAT)[:, None, None], raw.view(np.float32), raw)
        return np.where(raw > NO_VALUE + 1, values, np.nan)

    def failures(self, records: Array) -> Array:
        failed = np.zeros((len(records), self._n_samples), bool)
        for row, (start, width) in zip(failed, self._field("FT", records)[:, [START, COUNT]].tolist(), strict=True):
            if width:
                texts = self._data[start : start + width * self._n_samples].view(f"S{width}")
                row[:] = ~np.isin(texts, [b"PASS", b".", b""])
        return failed


@step
def _byte(data: Array, at: int) -> int:
    return np.int64(data[at])  # type: ignore[return-value]  # mixed with an unsigned number, Numba gives floats


@step
def _width(kind: int) -> int:
    return 2 if kind == INT16 else 4 if kind in (INT32, FLOAT) else 1


@step
def _integer(data: Array, at: int, kind: int) -> int:
    """The lowest two values of each type stand for no value and for the end of a list. They stay the lowest."""
    value, bits = 0, 8 * _width(kind)
    for k in range(_width(kind)):
        value |= _byte(data, at + k) << (8 * k)
    half = 1 << (bits - 1)
    return value if value < half else NO_VALUE + value - half if value < half + 2 else value - 2 * half


@step
def _unsigned(data: Array, at: int) -> int:
    return _integer(data, at, INT32) & 0xFFFFFFFF


@step
def _list(data: Array, at: int, stop: int, repeats: int) -> tuple[int, int, int, int]:
    """The type and length that are declared here, and the start and end of so many such lists. The end is past
    ``stop`` if they do not fit."""
    if at >= stop:
        return 0, 0, stop, stop + 1
    kind, count, at = _byte(data, at) & 15, _byte(data, at) >> 4, at + 1
    if count == 15:
        inner = _byte(data, at) & 15 if at < stop else 0
        if not INT8 <= inner <= INT32 or at + 1 + _width(inner) > stop:
            return 0, 0, stop, stop + 1
        count, at = _integer(data, at + 1, inner), at + 1 + _width(inner)
    if count < 0 or (count and kind not in (INT8, INT16, INT32, FLOAT, TEXT)):
        return 0, 0, stop, stop + 1
    return kind, count, at, at + count * _width(kind) * repeats


@kernel
def end_of_last_record(data: Array) -> int:
    at = 0
    while at + 8 <= len(data):
        end = at + 8 + _unsigned(data, at) + _unsigned(data, at + 4)
        if end > len(data):
            break
        at = end
    return at


@kernel
def split_records(data: Array, n_samples: int, table: Array, strings: Array, offsets: Array) -> tuple[int, bool]:
    """Fill ``table``, and copy ID, REF and ALT into Arrow's layout. Returns the sound records, and whether all are."""
    n_records = at = used = 0
    offsets[0] = 0
    while at + SMALLEST_RECORD <= len(data):
        stop = at + 8 + _unsigned(data, at)
        end, n_alleles, sizes = stop + _unsigned(data, at + 4), _unsigned(data, at + 24) >> 16, _unsigned(data, at + 28)
        if stop < at + SMALLEST_RECORD or end > len(data) or not n_alleles or sizes & 0xFFFFFF != n_samples:
            return n_records, False
        row = table[n_records]
        row[CONTIG], row[POS] = _integer(data, at + 8, INT32), _integer(data, at + 12, INT32) + 1
        row[LENGTH], row[N_FIELDS] = _integer(data, at + 16, INT32), sizes >> 24
        row[FIELDS_START], row[FIELDS_STOP] = stop, end
        at += SMALLEST_RECORD
        for k in range(max(1 + n_alleles, 3)):
            start = at
            if k <= n_alleles:
                kind, _, start, at = _list(data, at, stop, 1)
                if at > stop or (kind != TEXT and at > start):
                    return n_records, False
            if k > 2:
                strings[used], used = _COMMA, used + 1
            if start == at:
                strings[used], used = _DOT, used + 1
            for byte in data[start:at]:
                strings[used], used = byte, used + (byte != 0)
            offsets[3 * n_records + min(k, 2) + 1] = used
        kind, count, start, at = _list(data, at, stop, 1)
        if at > stop:
            return n_records, False
        row[PASSES] = count == 0 or (count == 1 and _integer(data, start, kind) == 0)
        n_records, at = n_records + 1, end
    return n_records, at == len(data)


@kernel
def find_field(data: Array, table: Array, n_samples: int, key: int, is_text: bool, field: Array) -> int:
    """Fill ``field``, which holds zeros. Returns the number of sound records."""
    for record in range(len(table)):
        at, stop = table[record, FIELDS_START], table[record, FIELDS_STOP]
        for _ in range(table[record, N_FIELDS]):
            key_kind, n_keys, key_start, at = _list(data, at, stop, 1)
            kind, count, start, at = _list(data, at, stop, n_samples)
            if at > stop or n_keys != 1:
                return record
            if _integer(data, key_start, key_kind) == key and (kind == TEXT) == is_text and not field[record, COUNT]:
                field[record, START], field[record, KIND], field[record, COUNT] = start, kind, count
    return len(table)


@step
def _read_diploid(calls: Array, first: Array, second: Array, unphased: Array) -> bool:
    """Whether each word is two alleles, called or not. Without branches, so that it vectorises."""
    signs = 0
    for sample in range(len(calls)):
        a, b = np.uint8(calls[sample]), np.uint8(calls[sample] >> 8)
        first[sample], second[sample], unphased[sample] = (a >> 1) - 1, (b >> 1) - 1, b & 1 == 0
        signs |= calls[sample]
    return signs & 0x8080 == 0


@kernel
def read_genotypes(data: Array, field: Array, alleles: Array, unphased: Array, highest: int) -> None:
    """Fill the arrays of ``Calls``, which have room for the highest count, with ``highest`` as a cap."""
    n_samples = alleles.shape[2]
    for record in range(len(field)):
        at, kind, count, row = field[record, START], field[record, KIND], field[record, COUNT], alleles[record]
        if kind == INT8 and count == 2:
            row[2:] = PADDING
            if _read_diploid(data[at : at + 2 * n_samples].view(np.uint16), row[0], row[1], unphased[record]):
                continue
        row[:] = PADDING
        for sample in range(n_samples):
            row[0, sample], unphased[record, sample] = UNCALLED, False
            for copy in range(count):
                value = _integer(data, at + (sample * count + copy) * _width(kind), kind)
                if value == NO_VALUE + 1 or (value == NO_VALUE and copy == 0):
                    break
                row[copy, sample] = min(max((value >> 1) - 1, UNCALLED), highest)
                unphased[record, sample] |= copy > 0 and value & 1 == 0


@kernel
def read_integers(data: Array, field: Array, values: Array) -> None:
    """Fill ``values[record, k, sample]`` as far as there are any. A float arrives as its bits."""
    for record in range(len(field)):
        at, kind, count = field[record, START], field[record, KIND], field[record, COUNT]
        for k in range(min(count, values.shape[1])):
            for sample in range(values.shape[2]):
                values[record, k, sample] = _integer(data, at + (sample * count + k) * _width(kind), kind)
