import os
import subprocess
import sys

import pytest

from mi_omics._utils import machine, resources

LAYOUTS = {
    "v2": (
        "0::/job/step",
        {
            "job/memory.max": "1000",
            "job/memory.current": "700",
            "job/memory.stat": "inactive_file 100",
            "job/step/memory.max": "max",
            "job/cpu.max": "50000 100000",
        },
    ),
    "throttled": (
        "0::/job",
        {"job/memory.max": "max", "job/memory.high": "500", "job/memory.current": "100", "job/cpu.max": "1 1"},
    ),
    "v1": (
        "3:memory:/job\n2:cpu,cpuacct:/",
        {
            "memory/job/memory.limit_in_bytes": "1000",
            "memory/job/memory.usage_in_bytes": "600",
            "cpu/cpu.cfs_quota_us": "100000",
            "cpu/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.mark.parametrize(("membership", "files"), LAYOUTS.values(), ids=LAYOUTS)
def test_control_groups_set_the_limits(tmp_path, monkeypatch, membership, files):
    for name, text in {"self": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_MOUNT", tmp_path)
    assert (machine.available_memory(), machine.usable_cpus()) == (400, 1)


@pytest.mark.parametrize(
    ("slurm", "openmp", "by_default", "when_all"),
    [("", "", 8, 8), ("3", "", 3, 3), ("", "2,4", 2, 8), ("3", "5", 3, 3), ("99", "0", 8, 8), ("x", "-1", 8, 8)],
)
def test_the_environment_limits_the_threads(monkeypatch, slurm, openmp, by_default, when_all):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(machine, "_groups", lambda _: [])
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    for n_jobs, expected in ((None, by_default), (-1, when_all), (6, 6)):
        with resources.limited(n_jobs) as limits:
            assert limits.threads == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_the_budget_can_be_allocated_under_ulimit(flag, example_data):
    code = f"""
from mi_omics._utils import resources
budget = resources.current().memory
import mi_omics, numpy
mi_omics.network(mi_omics.read_vcf({str(example_data / "cohort.vcf.gz")!r}), n_jobs=2)
print(numpy.empty(budget, "u1").size)"""
    command = ["bash", "-c", f'ulimit {flag} 3000000; OPENBLAS_NUM_THREADS=2 "$0" -c "$1"', sys.executable, code]
    assert 2e8 < int(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout) < 3e9
