"""A read-only file for Arrow whose bytes come from Python code, such as range requests to S3."""

import io

import pyarrow as pa


class VirtualFile(io.RawIOBase):
    """Subclass it with `fetch`, and wrap it in `pa.PythonFile`. Errors reach Arrow's caller unchanged."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._position = 0

    def fetch(self, offset: int, length: int) -> pa.Buffer:
        """Return a range of bytes, which always lies within `size`."""
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int = -1) -> bytes:
        return bytes(self.read_buffer(size))

    def read_buffer(self, size: int = -1) -> pa.Buffer:
        """Arrow prefers this to `read`, which saves a copy."""
        start = min(self._position, self.size)
        self._position = self.size if size < 0 else min(start + size, self.size)
        return self.fetch(start, self._position - start)
