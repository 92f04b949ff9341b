"""The peak resident memory of this process during one attempt."""

import re
from contextlib import suppress
from pathlib import Path

import psutil

_RESET_HIGH_WATER_MARK = "5"


class PeakMemory:
    """Exact on Linux, whose high-water mark can be reset. Elsewhere, the largest of the samples."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._sampled = 0
        self._exact = False
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text(_RESET_HIGH_WATER_MARK)
            self._exact = True

    def sample(self) -> None:
        if not self._exact:
            self._sampled = max(self._sampled, self._process.memory_info().rss)

    def read(self) -> int:
        if self._exact and (mark := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())):
            return int(mark[1]) * 1024
        return max(self._sampled, int(self._process.memory_info().rss))
