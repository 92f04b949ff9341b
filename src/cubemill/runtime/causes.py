"""Put a failure into words that any catalog can store."""

import logging

from cubemill.engine.errors import CubemillError

log = logging.getLogger(__name__)


def cause_of(error: BaseException) -> str:
    """A failure that we cannot explain is also logged in full."""
    if isinstance(error, CubemillError):
        return storable(str(error))
    log.error("Unexpected failure", exc_info=error)
    return storable(f"{type(error).__name__}: {error}")


def storable(text: str) -> str:
    """The text may quote what was sent, which can be long, or hold NUL or broken Unicode."""
    return text[:4000].encode(errors="backslashreplace").decode().replace("\0", "\\0")
