"""Exact mutual information between all pairs of binary features, for genomics and text."""

from importlib import import_module
from sys import modules as _modules
from types import ModuleType as _Module
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from . import get, pl, pp, tl
    from ._adapters.tables.maf import read_maf
    from ._adapters.tables.table import read_table
    from ._adapters.text.documents import from_documents, read_text
    from ._adapters.variants.alignment import read_alignment
    from ._adapters.variants.allel import from_allel
    from ._adapters.variants.plink import read_plink
    from ._adapters.variants.vcf import read_vcf
    from ._api import compare, mutual_info, network, rank_features, write_report
    from ._matrix.matrix import BinaryMatrix
    from ._network.network import Network
    from ._selector import MutualInfoSelector

__all__ = [
    "BinaryMatrix",
    "MutualInfoSelector",
    "Network",
    "__version__",
    "compare",
    "from_allel",
    "from_documents",
    "get",
    "mutual_info",
    "network",
    "pl",
    "pp",
    "rank_features",
    "read_alignment",
    "read_maf",
    "read_plink",
    "read_table",
    "read_text",
    "read_vcf",
    "tl",
    "write_report",
]

# Names load on first use: the command line must start without pandas, Numba or anndata.
_HOMES = {
    "BinaryMatrix": "._matrix.matrix",
    "MutualInfoSelector": "._selector",
    "Network": "._network.network",
    "compare": "._api",
    "from_allel": "._adapters.variants.allel",
    "from_documents": "._adapters.text.documents",
    "mutual_info": "._api",
    "network": "._api",
    "rank_features": "._api",
    "read_alignment": "._adapters.variants.alignment",
    "read_maf": "._adapters.tables.maf",
    "read_plink": "._adapters.variants.plink",
    "read_table": "._adapters.tables.table",
    "read_text": "._adapters.text.documents",
    "read_vcf": "._adapters.variants.vcf",
    "write_report": "._api",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


class _Former(_Module):
    """A module that is gone, but that the pickles of an earlier release name."""

    def __getattr__(self, name: str) -> Any:
        if name == "Data":  # a network's matrix and strata
            return type(name, (), {"__new__": lambda _, *parts: parts})
        if name == "Bits":
            return import_module("._matrix.bits", __name__).Bits
        if name in ("BinaryMatrix", "Network"):
            return __getattr__(name)
        raise AttributeError(name)


for _name in ("_core", "_core.bits", "_core.matrix", "_networks", "_networks.network", "_results.tables"):
    _modules[f"{__name__}.{_name}"] = _Former(f"{__name__}.{_name}")
