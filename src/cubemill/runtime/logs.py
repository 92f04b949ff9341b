"""Log lines that carry the ids of their job and task, as text or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime

from cubemill.runtime.safe_text import redact

LABELS = ("job", "stage", "task", "attempt")
CHATTY_LIBRARIES = ("alembic", "celery", "kombu", "numba", "httpx", "httpcore", "uvicorn.error")


class _Formatter(logging.Formatter):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._as_json = style == "json"

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        labels = {label: getattr(record, label) for label in LABELS if hasattr(record, label)}
        message = redact(record.getMessage())
        trace = redact(self.formatException(record.exc_info)) if record.exc_info else None
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
            body = {"process": record.process, "message": message, **labels}
            return json.dumps(head | body | ({"traceback": trace} if trace else {}))
        # A message may quote a user's text, which must not be able to start a line of its own.
        words = [time, record.levelname, message.replace("\n", "\\n").replace("\r", "\\r")]
        line = " ".join(words + [f"{label}={value}" for label, value in labels.items()])
        return f"{line}\n{trace}" if trace else line


def configure(level: str, style: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(style))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for library in CHATTY_LIBRARIES:
        logging.getLogger(library).setLevel(max(logging.WARNING, logging.getLogger().level))
