"""Which stretches of a BGZF file can hold a region's records, from its .tbi or .csi index."""

import gzip
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...._io.limits import read_whole
from ...._io.sources import Source
from ...._matrix.genome import Naming
from ...._utils.messages import note
from ..regions import Region


class Lookup(NamedTuple):
    """Ascending, separate stretches between virtual offsets, and the chromosomes that have records."""

    stretches: list[tuple[int, int]] | None
    chromosomes: list[str]


def look_up(source: Source, regions: Sequence[Region], contigs: dict[int, str]) -> Lookup:
    """Without a usable index there are no stretches, and the whole file must be read. Only BCF needs ``contigs``."""
    for suffix in (".tbi", ".csi") if regions and source.is_bgzf() else ():
        index, file = Path(f"{source.path.resolve()}{suffix}"), source.path.stat()
        if index.exists() and index.stat().st_mtime >= file.st_mtime - 60:  # an older one may describe another file
            try:
                with gzip.open(index) as stream:
                    return _search(read_whole(stream, index), regions, contigs, file.st_size)
            except (OSError, EOFError, zlib.error, struct.error, ValueError, KeyError):
                note("%s is damaged or belongs to another file, so all of %s was read.", index, source)
    return Lookup(None, [])


def _search(data: bytes, regions: Sequence[Region], contigs: dict[int, str], file_size: int) -> Lookup:
    at = 0

    def take(layout: str) -> tuple:
        nonlocal at
        values, at = struct.unpack_from(f"<{layout}", data, at), at + struct.calcsize(f"<{layout}")
        return values

    is_csi = {b"CSI\x01": True, b"TBI\x01": False}[take("4s")[0]]
    if is_csi:
        shift, depth, size = take("BxxxBxxxI")
        names, n_contigs = take(f"{size}sI")
        names = names[28:]
    else:
        (shift, depth), (n_contigs, size) = (14, 5), take("I24xI")
        (names,) = take(f"{size}s")
    contigs = dict(enumerate(names.decode().split("\0"))) if names else contigs
    naming = Naming.among(contigs.values())
    firsts = [(8**level - 1) // 7 for level in range(depth + 2)]  # each level's first bin
    found: list[tuple[int, int]] = []
    with_records, reach = [], 0
    for contig in range(n_contigs):
        (n_bins,) = take("I")
        with_records += [contigs[contig]] if n_bins else []
        wanted = [region for region in regions if n_bins and naming.key(region.chrom) == naming.key(contigs[contig])]
        for _ in range(n_bins):
            number, n_chunks = take("I8xI" if is_csi else "II")
            offsets = take(f"{2 * n_chunks}Q")
            if number >= firsts[-1]:  # not a bin, but the contig's statistics
                continue
            reach = max(reach, *offsets, 0)
            if wanted:
                level = sum(first <= number for first in firsts) - 1
                bits = shift + 3 * (depth - level)
                if any((one.start - 1) >> bits <= number - firsts[level] <= (one.end - 1) >> bits for one in wanted):
                    found += zip(offsets[::2], offsets[1::2], strict=True)
        if not is_csi:
            take(f"{8 * take('I')[0]}x")
    if not 0 <= file_size - (reach >> 16) <= 2 << 16:
        raise ValueError("the last record is not in the file's last block")
    stretches: list[tuple[int, int]] = []
    for start, stop in sorted(found):
        if stretches and start >> 16 <= stretches[-1][1] >> 16:
            stretches[-1] = stretches[-1][0], max(stop, stretches[-1][1])
        else:
            stretches.append((start, stop))
    return Lookup(stretches, with_records)
