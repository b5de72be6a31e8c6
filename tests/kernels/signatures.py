"""Bring the list of signatures that ``mi-omics warm-up`` compiles up to date, from the kernels on disk.

Run the tests, and then ``python -m tests.kernels.signatures``. Add ``--keep`` after only some of the tests.
"""

import json
import pickle
import sys
from contextlib import suppress

from numba import types

from mi_omics._kernels import ahead
from mi_omics._kernels.folders import writable_folder


def written(kind):
    """The reverse of ``ahead.numba_type``."""
    if isinstance(kind, types.BaseNamedTuple):
        name = f"{kind.instance_class.__module__}.{kind.instance_class.__name__}".removeprefix("mi_omics.")
        return {name: [written(field) for field in kind]}
    if isinstance(kind, types.BaseTuple):
        return [written(item) for item in kind]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    return str(kind)


def compiled():
    for path in writable_folder().glob("mi_omics.*/*/*/[!.]*"):
        name = f"{path.parts[-4].removeprefix('mi_omics.')}.{path.name.rpartition('-')[0]}"
        with suppress(ImportError, AttributeError):  # the kernel is gone
            ahead.imported(name)
            yield [name, *map(written, pickle.loads(path.read_bytes()[4:])[0])]


if __name__ == "__main__":
    found = [*compiled(), *(ahead.signatures() if "--keep" in sys.argv else [])]
    ahead.SIGNATURES.write_text("".join(sorted({json.dumps(signature) + "\n" for signature in found})), "utf-8")
