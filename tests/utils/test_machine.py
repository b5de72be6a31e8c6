import pytest

from mi_omics._utils import machine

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
