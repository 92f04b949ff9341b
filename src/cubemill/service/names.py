"""Rules for the names that users give to tables, batches and cubes, in a URL or in an event's body."""

from typing import Annotated

from pydantic import AfterValidator

MAX_NAME = 128
MAX_BATCH_NAME = 1024


def _printable(text: str) -> str:
    if any(character < " " or "\x7f" <= character <= "\x9f" for character in text):
        raise ValueError("must hold no control characters")
    return text


def _short_enough(name: str) -> str:
    if len(name.encode()) > MAX_BATCH_NAME:
        raise ValueError(f"must be at most {MAX_BATCH_NAME} bytes long")
    return name


FITS_A_BATCH_NAME = AfterValidator(_short_enough)
Printable = Annotated[str, AfterValidator(_printable)]
