"""Small files that stand for gigabytes, in processes that are killed if they take too much memory or time."""

import bz2
import gzip
import os
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="caps and terminals as Linux has them")
VCF = b"##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\n"
MTX = b"%%MatrixMarket matrix coordinate integer general\n"
CAPPED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_DATA, (3 << 29, 3 << 29))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
try:
    runpy.run_module("mi_omics", run_name="__main__")
finally:
    print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def gigabyte(start, unit):
    return gzip.compress(start) + gzip.compress(unit * (2**22 // len(unit))) * 250


def far_cell(path):
    pd.DataFrame({"a": [0, 1], "b": [1, 1]}).to_excel(path.with_name("near.xlsx"), index=False)
    with zipfile.ZipFile(path.with_name("near.xlsx")) as near, zipfile.ZipFile(path, "w") as far:
        for name in near.namelist():
            far.writestr(name, near.read(name).replace(b'r="B3"', b'r="XFD1048576"'))


OVERSIZE = {
    "a line of a table": ("table x.csv.gz", lambda: gigabyte(b"id,a,b\n", b"a"), "line 2: this line is longer"),
    "a line of text": ("text x.txt.gz", lambda: gigabyte(b"", b"ab "), "line 1: this line is longer"),
    "an open quote": ("table x.csv.gz", lambda: gigabyte(b'id,a\nx,1\n"y,1\n', b"a" * 999 + b"\n"), "a quote"),
    "a header's cells": ("table x.csv.gz", lambda: gzip.compress(b"a," * 5_000_000 + b"\n1,1\n"), "cells of"),
    "a record": ("vcf x.vcf.gz", lambda: gigabyte(VCF, b"1"), "a record is longer"),
    "a header": ("vcf x.vcf.gz", lambda: gigabyte(VCF[:21] + b"##", b"1"), "the header is longer"),
    "an article": ("text x.xml.gz", lambda: gigabyte(b"<a><PubmedArticle>", b"ab "), "a record is longer"),
    "a matrix": ("text x.mtx.gz --vocabulary terms", lambda: gigabyte(MTX, b"%\n"), "read whole"),
    "a side": ("text x.mtx --vocabulary terms", lambda: MTX + b"60000000 3 1\n1 1 1\n", "at most 50,000,000"),
    "a shape": ("text x.mtx --vocabulary terms", lambda: MTX + b"9000000 3 1\n1 1 1\n", "claims to be"),
    "entries": ("text x.mtx --vocabulary terms", lambda: MTX + b"9 3 2000000000\n1 1 1\n", "no room for"),
    "a workbook": ("table x.xlsx", None, "up to XFD1048576"),
    "long n-grams": ("text x.txt --characters --ngrams 1-1000000000", lambda: b"aa bb\n", "at most 100"),
    "many n-grams": ("text x.txt --ngrams 1-100", lambda: b"aa bb " * 50_000, "the n-grams of document 0"),
}


@on_linux
@pytest.mark.parametrize(("command", "content", "message"), OVERSIZE.values(), ids=OVERSIZE)
def test_oversize_input_is_refused_within_the_memory_limit(tmp_path, command, content, message):
    path = tmp_path / command.split()[1]
    path.write_bytes(content()) if content else far_cell(path)
    (tmp_path / "terms").write_text("a\nb\nc\n")
    arguments = [sys.executable, "-c", CAPPED, *command.split(), "--max-memory", "200MB", "--threads", "2"]
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")  # their stacks count as data
    done = subprocess.run(arguments, cwd=tmp_path, env=os.environ | threads, capture_output=True, text=True)
    assert done.returncode == 1
    assert message in done.stderr
    assert int(done.stdout) < 200_000 + 250_000  # in kB: the limit, and the libraries


@pytest.mark.parametrize(
    ("analyse", "message"),
    [
        (lambda X, **limit: mio.network(X, condition_on=["depth", "family"], query=[0], **limit), "strata"),
        (lambda X, **limit: mio.rank_features(X, "class", **limit), "classes"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_many_strata_or_classes_are_refused_before_they_take_the_memory(analyse, message):
    obs = pd.DataFrame({"family": np.arange(6000) // 2, "class": np.arange(6000) // 6}).astype(str)
    matrix = mio.BinaryMatrix(np.random.default_rng(0).integers(0, 10, (6000, 5000), np.uint8) == 0, obs=obs)
    analyse(matrix[:, :3])  # loads the kernels
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=message):
            analyse(matrix, max_memory="20MB")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_strata_and_classes_have_limits():
    X = np.eye(2, dtype=bool).repeat(500_001, axis=0)
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        mio.network(X, condition_on=np.arange(len(X)))
    with pytest.raises(ValueError, match="limit is 10,000"):
        mio.rank_features(X, np.arange(len(X)) % 10_001)


@pytest.mark.parametrize("level", [1, 8, 9])
def test_bzip2_is_read_at_every_level_and_its_damage_is_named(tmp_path, level):
    content = bz2.compress(b"id,a,b\n" + b"".join(b"s%d,%d,1\n" % (k, k % 2) for k in range(30)), level)
    (tmp_path / "x").write_bytes(content)
    assert mio.read_table(tmp_path / "x").shape == (30, 2)
    (tmp_path / "x").write_bytes(content[:30] + bytes(9) + content[39:])
    with pytest.raises(ValueError, match="damaged"):
        mio.read_table(tmp_path / "x")


@on_linux
@pytest.mark.parametrize("options", [[], ["--trait", "t"], ["--condition-on", "none"]])
def test_control_characters_do_not_reach_the_terminal(tmp_path, options):
    name = "\x1b]0;x\x07\x9b"
    (tmp_path / f"{name}.csv").write_text(f"id,{name},b\n" + "".join(f"s{k},{k % 2},{k % 2}\n" for k in range(40)))
    (tmp_path / "sheet.csv").write_text("id,t\n" + "".join(f"s{k},{name}{k % 2}\n" for k in range(40)))
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "mi_omics", "table", f"{name}.csv", "--metadata", "sheet.csv", *options]
    subprocess.run(command, cwd=tmp_path, stdout=terminal, stderr=terminal, check=False)
    shown = os.read(screen, 1 << 16).decode()
    for end in (screen, terminal):
        os.close(end)
    assert r"\x1b]0;x" in shown
    assert not set(shown) & set("\x1b\x07\x9b")
