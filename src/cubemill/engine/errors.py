"""Failures that the engine can explain. Each message names the cause and, where there is one, the fix."""

from dataclasses import dataclass


class CubemillError(Exception):
    """A failure whose message is fit to show to a user."""


@dataclass(frozen=True)
class Position:
    """A place in SQL text. Lines and columns count from 1."""

    line: int
    column: int


class InvalidRequest(CubemillError):
    """A request that cannot be bound or planned."""

    def __init__(self, detail: str, position: Position | None = None) -> None:
        place = f" (line {position.line}, column {position.column})" if position else ""
        super().__init__(detail + place)
        self.position = position


class InvalidFile(CubemillError):
    """A file that cannot be read, or that does not fit its table."""

    available_sheets: tuple[str, ...] = ()
    """Those of the workbook, if the file is one."""


class DataError(CubemillError):
    """The data makes the query fail, as an overflow does. Another attempt would fail alike."""


class OutOfMemory(DataError):
    """A task's share of the work needs more memory than it may use. A smaller share might not."""


class NewerFormat(CubemillError):
    """Something was stored by a later release than this one."""

    def __init__(self, what: str, found: int, known: int) -> None:
        super().__init__(
            f"This {what} has format version {found}, and this release reads up to {known}. Upgrade Cubemill."
        )


class MissingObject(CubemillError):
    """The store has no object under `key`. If a task wrote it, running that task again mends this."""

    def __init__(self, key: str) -> None:
        super().__init__(f"The store has no object {key!r}.")
        self.key = key


class StoreUnavailable(CubemillError):
    """The store does not answer. A later attempt may succeed."""


class ObjectChanged(StoreUnavailable):
    """An object was replaced between two requests for it."""


class StoreFull(CubemillError):
    """The store has no room left."""


class TooLarge(CubemillError):
    """More bytes than a limit allows. The message names the limit's setting."""


class TooBusy(CubemillError):
    """More work at once than a limit allows. The message names the limit's setting."""


class DamagedObject(CubemillError):
    """An object's bytes are not those that were written."""

    def __init__(self, key: str) -> None:
        super().__init__(f"The store's object {key!r} is damaged: it does not match its checksum.")
        self.key = key
