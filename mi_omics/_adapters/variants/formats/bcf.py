"""BCF, the binary form of VCF."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ...._io.sources import Source
from ...._io.workers import Workers
from ...._utils.arrays import Array, read_only
from ..cohort import Roster
from ..encoder import Encoder, place, site_table
from ..genotypes import Calls
from . import bcf_kernels as kernels
from . import blocks
from .bcf_kernels import CONTIG, COUNT, FLOAT, KIND, LENGTH, NO_VALUE, PASSES, POS, SMALLEST_RECORD
from .indexes import look_up
from .tidying import checked_header

T = TypeVar("T")
_LONGEST_HEADER = 1 << 30


class BcfFile:
    """A BCF whose header has been read."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.indexed: list[str] = []
        with source.open() as stream:
            version, size = stream.read(5)[3:], int.from_bytes(stream.read(4), "little")
            if version != b"\x02\x02":
                raise ValueError(f"{source} is not BCF 2.2. Convert it to VCF with the program that wrote it.")
            text = stream.read(min(size, _LONGEST_HEADER))
        *lines, columns = text.rstrip(b"\0\r\n").decode(errors="replace").split("\n")
        if len(text) < size or not columns.startswith("#CHROM"):
            raise source.truncated("its header has no #CHROM line")
        self._header_size = 9 + size
        self.keys = _dictionary(lines, ("##FILTER=", "##INFO=", "##FORMAT="), {"PASS": 0})
        self.contigs = {number: name for name, number in _dictionary(lines, ("##contig=",), {}).items()}
        samples = checked_header(source, columns.split("\t"), len(lines) + 1)[9:]
        self.roster = Roster(str(source), samples, list(self.contigs.values()))

    def read(self, work: Callable[["BcfRecords", int], T], encoder: Encoder, workers: Workers) -> list[T]:
        """What ``work`` makes of each batch and its number."""
        stretches, self.indexed = look_up(self.source, encoder.regions, self.contigs)
        batches = blocks.whole_records(self.source, self._header_size, stretches, kernels.end_of_last_record, workers)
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
        n_records, is_sound = kernels.split_records(self._data, self._n_samples, table, strings, offsets)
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
        field = np.zeros((len(records), 3), np.int64)
        if key in self._file.keys:
            sound = kernels.find_field(self._data, self._table[records], self._n_samples, self._file.keys[key], field)
            if sound < len(records):
                raise self._file.source.truncated(f"the calls at {place(self.sites, records[sound])} are malformed")
        return field

    def have(self, key: str, records: Array) -> Array:
        return self._field(key, records)[:, COUNT] > 0

    def genotypes(self, records: Array, most_alleles: int) -> Calls:
        field = self._field("GT", records)
        calls = Calls.empty(len(records), field[:, COUNT].max(initial=1), self._n_samples, most_alleles)
        kernels.read_genotypes(self._data, field, *calls, np.iinfo(calls.alleles.dtype).max)
        return calls

    def numbers(self, key: str, records: Array, count: int) -> Array:
        field = self._field(key, records)
        raw = np.full((len(records), count, self._n_samples), NO_VALUE, np.int32)
        kernels.read_integers(self._data, field, raw)
        with np.errstate(invalid="ignore"):  # BCF's missing float is a signalling NaN
            values = np.where((field[:, KIND] == FLOAT)[:, None, None], raw.view(np.float32), raw)
        return np.where(raw > NO_VALUE + 1, values, np.nan)
