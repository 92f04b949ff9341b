"""The cores and memory that this process may use. In a container they are less than the host has."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def cores(root: Path = _ROOT) -> int:
    """Those that it may run on, or its CPU quota if that is less. A quota of 1.5 counts as 2."""
    found = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups(root, "cpu"):
        match _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                found.append(math.ceil(quota / period))
    return min(found)


def memory(root: Path = _ROOT) -> int | None:
    """Its memory quota in bytes. With none, version 1 of control groups gives nearly 2**63, and 2 None."""
    files = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (_numbers(group, name) for group in _control_groups(root, "memory") for name in files)
    return min((limit[0] for limit in limits if limit), default=None)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it, since each one's limit holds.

    A container may have its own group mounted as the topmost, and then the other folders do not exist.
    """
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        # Version 2 has one hierarchy, whose line names no controller.
        if not controllers or controller in controllers.split(","):
            mount, own = root / "sys/fs/cgroup" / (controllers and controller), PurePosixPath(path.strip("/"))
            yield from (mount / group for group in (own, *own.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """Empty if the files are missing, or say `max` or -1 for no limit."""
    words = [word for name in files for word in _text(group / name).split()]
    return [int(word) for word in words] if all(word.isdigit() and int(word) for word in words) else []


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
