"""What the readers of variants can be asked for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from ..._io.outputs import PathLike
from ..._utils.checks import check_choice, check_number, check_whole
from ..._utils.types import Encoding, Unknown


@dataclass(frozen=True, kw_only=True)
class VariantOptions:
    """The options of the readers of variants."""

    encoding: Encoding = "carrier"
    counted_allele: str = "alt"
    missing: Unknown = "missing"
    region: str | Iterable[str] | None = None
    samples: PathLike | Iterable[str] | None = None
    pass_only: bool = False
    min_count: int | None = None
    min_freq: float | None = None
    max_freq: float | None = None
    max_missing: float | None = None
    group_by: PathLike | None = None
    genes: PathLike | None = None
    circular: bool = False
    min_dp: int | None = None
    min_gq: int | None = None
    star_allele: Unknown | None = None
    hard_call_threshold: float | None = None
    no_record: Unknown = "missing"
    charset: str | None = None

    def __post_init__(self) -> None:
        check_choice("encoding", self.encoding, get_args(Encoding))
        check_choice("missing", self.missing, get_args(Unknown))
        check_choice("no_record", self.no_record, get_args(Unknown))
        check_choice("star_allele", self.star_allele, (*get_args(Unknown), None))
        check_number("hard_call_threshold", self.hard_call_threshold, 0, 0.5)
        for name in ("min_count", "min_dp", "min_gq"):
            check_whole(name, getattr(self, name), least=0)
        for name in ("min_freq", "max_freq", "max_missing"):
            check_number(name, getattr(self, name), 0, 1)
        if self.group_by is not None and self.genes is not None:
            raise ValueError("With `group_by` the features are genes already. Leave out `genes`.")
        if self.group_by is not None and self.encoding == "dosage":
            raise ValueError('A group is present or absent, so `group_by` does not go with `encoding="dosage"`.')
