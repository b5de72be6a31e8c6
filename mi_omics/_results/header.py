"""The header of a packed file or a shard, and what it must look like."""

import json
from typing import Any

from .._matrix.bits import MAX_SAMPLES, MAX_STATES
from .._matrix.matrix import Meaning
from .._options import MOST_SHARDS
from .._presets import PRESETS
from .members import Members

FORMAT_VERSION = 3
HEADER = "mi_omics.json"


def read_header(archive: Members) -> dict[str, Any]:
    content = archive.content(HEADER)
    try:
        header = json.loads(content)
        is_newer, release = header["format_version"] > FORMAT_VERSION, header["version"]
        is_right = is_newer or (_describes_matrix(header) and (header["shard"] is None or _describes_shard(header)))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        is_right = False
    archive.check(is_right, "its header")
    if is_newer:
        raise ValueError(f"{archive.source} was written by mi_omics {release}, in a newer format. Upgrade mi_omics.")
    return dict(header)


def _describes_matrix(header: dict[str, Any]) -> bool:
    (n_samples, n_features), (start, stop) = header["shape"], header["features"]
    meaning = Meaning.restored(header.get("meaning"), header["reader"])
    return (
        _ascend(1, header["format_version"])
        and isinstance(header["version"], str)
        and _ascend(0, n_samples, MAX_SAMPLES)
        and _ascend(0, start, stop, n_features, MAX_SAMPLES)
        and (header["shard"] is not None or stop - start == n_features)
        and _ascend(2, header["n_states"], MAX_STATES)
        and _ascend(header["n_states"] - 1, header["n_planes"], header["n_states"])
        and all(_ascend(0, count) for count in header["left_out"].values())
        and isinstance(header["reader"], dict)
        and isinstance(meaning.across, str | None)
        and isinstance(meaning.source, str | None)
        and meaning.kind in (None, *PRESETS)
        and _has_remarks(header)
    )


def _describes_shard(header: dict[str, Any]) -> bool:
    shard, n_features = header["shard"], header["shape"][1]
    index, count = shard["index"], shard["count"]
    return (
        _ascend(1, index, count, MOST_SHARDS)
        and header["features"] == [n_features * (index - 1) // count, n_features * index // count]
        and isinstance(shard["data"], str)
        and isinstance(shard["parameters"], dict)
        and isinstance(shard.get("caution"), str | None)
        and _has_remarks(shard)
    )


def _ascend(*numbers: Any) -> bool:
    """Whether they are whole numbers, and none is below the one before."""
    return all(type(number) is int for number in numbers) and sorted(numbers) == list(numbers)


def _has_remarks(entry: dict[str, Any]) -> bool:
    lists = [entry.get(name, []) for name in ("notes", "warnings")]
    return all(isinstance(texts, list) and all(isinstance(text, str) for text in texts) for texts in lists)
