"""Quotas, as read from copies of the files that the kernel shows."""

import os

import pytest

from cubemill.engine import quotas

VERSION_1 = "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n2:cpuset:/\n0::/\n"


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        pytest.param(None, {}, 64, None, id="no control groups"),
        pytest.param("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, 64, None, id="no limits"),
        pytest.param("0::/\n", {"cpu.max": "150000 100000", "memory.max": "4096"}, 2, 4096, id="a container"),
        pytest.param("0::/\n", {"cpu.max": "10000 100000"}, 1, None, id="a tenth of a core"),
        pytest.param("0::/\n", {"cpu.max": "9900000 100000"}, 64, None, id="more than the host has"),
        pytest.param(
            "0::/pod/app\n",
            {
                "pod/cpu.max": "300000 100000",
                "pod/app/cpu.max": "800000 100000",
                "pod/memory.max": "9000",
                "pod/app/memory.max": "max",
                "pod/app/memory.high": "7000",
                "other/memory.max": "1",
            },
            3,
            7000,
            id="the least of a group and its parents",
        ),
        pytest.param(
            VERSION_1,
            {
                "cpu/cpu.cfs_quota_us": "400000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "8192",
            },
            4,
            8192,
            id="version 1, mounted at the container's group",
        ),
        pytest.param(
            VERSION_1,
            {"cpu/docker/abc/cpu.cfs_quota_us": "-1", "cpu/docker/abc/cpu.cfs_period_us": "100000"},
            64,
            None,
            id="version 1 with no limit",
        ),
    ],
)
def test_quotas(groups, files, cores, memory, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    texts = {f"sys/fs/cgroup/{name}": f"{text}\n" for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (quotas.cores(tmp_path), quotas.memory(tmp_path)) == (cores, memory)
