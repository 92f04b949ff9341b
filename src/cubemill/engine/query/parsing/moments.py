"""Read the plainest date and time literals, which need no call to DuckDB."""

import re
from datetime import datetime, timedelta

DAY = 86_400_000_000
EPOCH = datetime(1970, 1, 1)

_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T]([01][0-9]|2[0-3]):[0-9]{2}(:[0-9]{2}(\.[0-9]{1,6})?)?)?")


def iso_moment(text: str, kind: str | None) -> int | None:
    """The text as a DATE or a timestamp in UTC, in microseconds since 1970. None if DuckDB must read it."""
    if not _ISO.fullmatch(text):
        return None
    try:
        moment = (datetime.fromisoformat(text) - EPOCH) // timedelta(microseconds=1)
    except ValueError:
        return None
    return moment - moment % DAY if kind == "DATE" else moment
