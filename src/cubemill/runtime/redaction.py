"""Take secrets out of text that is about to be logged or shown."""

import re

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
    return _SECRET.sub(lambda found: f"{found[found.lastindex or 0]}***", text)
