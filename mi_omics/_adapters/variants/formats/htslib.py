"""Ask htslib what records mean that our parser does not know. Some crash it, so it gets a process of its own."""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

# Left to guess, htslib would take an undeclared field for text, and pass it on unread.
_DECLARATIONS = "".join(
    f'##FORMAT=<ID={key},Number=.,Type={kind},Description="">\n'
    for key, kind in {"GT": "String", "DP": "Integer", "GQ": "Float", "DS": "Float", "PS": "Integer"}.items()
)
_RESPELL = """
import sys, cyvcf2
for record in cyvcf2.VCF(sys.argv[1]):
    sys.stdout.buffer.write(str(record).encode())
"""


class Refused(Exception):
    """htslib cannot read the records either, or is not installed."""


def advice() -> str:
    """What to do about a record that was refused."""
    if find_spec("cyvcf2"):
        return "Correct the record."
    return (
        "Correct the record. If other programs read it, rewrite the file with 'bcftools view', or install cyvcf2 "
        "(not on Windows), through which htslib is asked."
    )


def respelled(header: str, records: bytes) -> bytes:
    """The same lines as htslib writes them. It must keep each one, and its position: it reads ``1e+05`` as 1."""
    with tempfile.TemporaryDirectory(prefix="mi_omics-") as folder:
        file = Path(folder, "records.vcf")
        columns = header.rpartition("\n")[2]
        file.write_bytes(f"##fileformat=VCFv4.3\n{_DECLARATIONS}{columns}\n".encode() + records)
        child = subprocess.run([sys.executable, "-P", "-c", _RESPELL, file], capture_output=True, check=False)
    if child.returncode or _positions(child.stdout) != _positions(records):
        raise Refused
    return child.stdout


def _positions(records: bytes) -> list[bytes]:
    return [line.split(b"\t", 2)[1].lstrip(b"+0") for line in records.split(b"\n") if b"\t" in line]
