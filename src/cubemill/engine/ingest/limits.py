"""Limits on one load: its decompressed bytes, and its number of columns."""

from dataclasses import dataclass

from cubemill.engine.errors import InvalidFile, TooLarge


@dataclass(frozen=True)
class Limits:
    decompressed: int = 10**11
    columns: int = 5_000

    def check_columns(self, count: int, holder: str = "The file has") -> None:
        if count > self.columns:
            raise InvalidFile(
                f"{holder} {count:,} columns, and the limit is {self.columns:,}. "
                "Remove some, or raise CUBEMILL_MAX_COLUMNS."
            )


class Allowance:
    """Counts decompressed bytes, over all the files of a load."""

    def __init__(self, limits: Limits) -> None:
        self._limit, self._spent = limits.decompressed, 0

    def spend(self, size: int) -> None:
        self.check(size)
        self._spent += size

    def check(self, size: int) -> None:
        if self._spent + size > self._limit:
            raise TooLarge(
                f"The file decompresses to more than the limit of {self._limit:,} bytes. "
                "Split it, or raise CUBEMILL_MAX_DECOMPRESSED."
            )
