"""The first run, and compiling ahead of it. Each case is a fresh process with a cache of its own."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mi_omics as mio
from mi_omics._kernels import ahead, targets
from mi_omics._options import Options
from mi_omics._pipeline.search import late_kernels
from tests.conftest import ROOT
from tests.kernels.signatures import written

NOTICE = "happens only once"
RUNS = [
    "vcf cohort.vcf.gz",
    "vcf cohort.vcf.gz --preset linkage --metadata cohort_samples.tsv --condition-on population --report r.html",
    "vcf cohort.vcf.gz --min-distance 1Mb --condition-on ancestry --fdr 0.05 --prune aracne --clr",
    "expression cells.h5ad --preset cells --modules --plot p.png",
    "expression cells.h5ad --trait cell_type --condition-on depth",
    "table gene_presence_absence.csv --preset pangenome",
    "text notes.csv --preset text --compare topic --group sky",
    "pack vcf cohort.vcf.gz -o c.mipack",
    "packed c.mipack --fdr 0.05 --shard 1/1 -o 1.shard",
    "merge 1.shard",
]
ALL_RUNS = f"""
from mi_omics._cli.main import cli
for run in {RUNS}:
    cli(run.split(), standalone_mode=False)
"""


def python(*arguments, cache, cwd=None, prefix=(), **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(ROOT), **variables}
    done = subprocess.run(
        [*prefix, sys.executable, *map(str, arguments)], env=environment, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_list_of_signatures_has_every_kernel_and_no_other():
    kernels = {
        ".".join((*path.relative_to(ROOT / "mi_omics").with_suffix("").parts, after.partition("(")[0]))
        for path in (ROOT / "mi_omics").rglob("*.py")
        for after in path.read_text("utf-8").split("\n@kernel\ndef ")[1:]
    }
    assert {name for name, *_ in ahead.signatures()} == kernels
    for options in (Options(), Options(fdr=0.05), Options(condition_on="depth")):
        assert set(late_kernels(options)) <= kernels
    for _, *arguments in ahead.signatures():
        assert [written(ahead.numba_type(argument)) for argument in arguments] == arguments


def test_a_first_run_says_so_once_and_compiles_only_what_it_needs(tmp_path, example_data):
    if targets.warmed_up():
        pytest.skip("this installation is warmed up")
    command = "-m", "mi_omics", "vcf", example_data / "cohort.vcf.gz"
    first, second = (python(*command, cache=tmp_path) for _ in range(2))
    assert (first.stderr.count(NOTICE), second.stderr.count(NOTICE)) == (1, 0)
    assert first.stdout == second.stdout
    compiled = [path.name.rpartition("-")[0] for path in tmp_path.glob("*/*/*/*/[!.]*")]
    assert len(compiled) == len(set(compiled)) > 10
    assert not {"_test_associations", "_count_tile"} & set(compiled)


@pytest.mark.skipif(platform.system() != "Linux" or not targets.cpu_has("avx2"), reason="needs Linux and AVX2")
def test_after_a_warm_up_other_cpus_compile_nothing_from_a_read_only_folder(tmp_path, example_data):
    lasting = Path(__file__).parent / "__pycache__" / "warmed-up"  # as it takes minutes
    python("-m", "mi_omics", "warm-up", cache=lasting)
    cache, work = shutil.copytree(lasting, tmp_path / "cache"), shutil.copytree(example_data, tmp_path / "work")
    # Root ignores file modes, unless it gives that right up.
    prefix = "setpriv --bounding-set -dac_override --inh-caps -dac_override".split() * (os.geteuid() == 0)
    if prefix and (not shutil.which(prefix[0]) or subprocess.run([*prefix, "true"]).returncode):
        pytest.skip("root cannot be made to obey file modes here")
    subprocess.run(["chmod", "-R", "a-w", cache], check=True)
    without_avx512 = targets.FAMILIES[-1].features
    try:
        wide, narrow = (
            python("-c", ALL_RUNS, cache=cache, cwd=work, prefix=prefix, **cpu)
            for cpu in (
                {"NUMBA_CPU_NAME": "skylake"},
                {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": f"{without_avx512},+aes"},
            )
        )
    finally:
        subprocess.run(["chmod", "-R", "u+w", cache], check=True)
    assert "Compiling" not in wide.stderr + narrow.stderr
    assert wide.stdout == narrow.stdout
    with pytest.warns(UserWarning, match="related groups"):
        edges = mio.network(mio.read_vcf(example_data / "cohort.vcf.gz")).edges
    found = [float(line.split("\t")[2]) for line in narrow.stdout.splitlines()[1 : len(edges) + 1]]
    np.testing.assert_array_equal(found, edges["mi"])

    # A CPU without AVX2 would crash on that code.
    ask = "from mi_omics._kernels.targets import warmed_up; print(warmed_up())"
    assert python("-c", ask, cache=cache, NUMBA_CPU_NAME="generic").stdout == "None\n"
