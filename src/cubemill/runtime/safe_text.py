"""Make text safe to store, log and show: errors in plain words, with secrets taken out."""

import logging
import re

from cubemill.engine.errors import CubemillError

log = logging.getLogger(__name__)


def cause_of(error: BaseException) -> str:
    """The message to store for an error. An unexpected error is also logged with its traceback."""
    if isinstance(error, CubemillError):
        return storable(str(error))
    log.error("Unexpected failure", exc_info=error)
    return storable(f"{type(error).__name__}: {error}")


def storable(text: str) -> str:
    """Shorten text, and escape NUL and broken Unicode. It may quote anything that a user sent."""
    return text[:4000].encode(errors="backslashreplace").decode().replace("\0", "\\0")


_SECRETS = (
    # A URL's password, which may itself hold an unescaped @.
    r"(://[^\s/:@]{0,256}:)[^\s/]{1,1024}(?=@)",
    # Signed URLs, and tokens in a query, whether or not that URL is itself quoted in a query.
    r"((?:signature|sig|token|credential|secret|password|api_?key)(?:=|%3D))[^\s&'\"]+",
    r"(\bcmk_|\bwhsec_)[\w+/=-]{16,}",
    r"(%3A%2F%2F(?:(?!%2F|%3A)\S){0,256}%3A)(?:(?!%2F)\S){1,1024}(?=%40)",
)
_SECRET = re.compile("|".join(_SECRETS), re.IGNORECASE)


def redact(text: str) -> str:
    """Replace passwords, tokens and keys with `***`."""
    return _SECRET.sub(lambda found: f"{found[found.lastindex or 0]}***", text)
