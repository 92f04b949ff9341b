"""Decide which words, such as `NA`, mean NULL. Among numbers they all do. Among text `NA` may be Namibia."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.errors import some
from cubemill.engine.ingest.inference.text_values import all_match
from cubemill.engine.metadata.tables import ColumnNotations

NULL_WORDS = ("NA", "N/A", "n/a", "#N/A", "NULL", "null", "Null", "\\N")
_DASHES = ("-", "--", "---", "\u2013", "\u2014")
_STATISTICAL_MARKS = (".", "..", "...", "…", ":", "?", "(X)", "(NA)", "n.a.", "N.A.", "n.d.", "N/D")
# Too common as ordinary text to be doubted there.
NULL_WORDS_AMONG_VALUES = (*NULL_WORDS, "N/a", "None", "<NA>", "NaT", *_DASHES, *_STATISTICAL_MARKS)

_STARTS_A_WORD = np.isin(np.arange(256), [ord(word[0]) for word in NULL_WORDS])
_NAME_OF_CODES = re.compile(r"country|region|continent|iso|code", re.IGNORECASE)


def without_nulls(text: pa.Array, words: Collection[str]) -> tuple[pa.Array, set[str]]:
    """Trim the text, and make blanks and `words` NULL. Also return which of the words it had."""
    text = pc.utf8_trim_whitespace(text)
    absent = pc.is_in(text, pa.array(["", *words]))
    if not absent.true_count:
        return text, set()
    return pc.if_else(absent, None, text), set(text.filter(absent).unique().to_pylist()) - {""}


class NullWordsInText:
    """Decides, for one column of text, which null words are NULL."""

    def __init__(self, name: str, chosen: Collection[str] | None, earlier: ColumnNotations) -> None:
        self.found: set[str] = set()
        self.nulls = set(earlier.nulls) - set(earlier.kept) if chosen is None else set(chosen)
        self._name, self._chosen, self._kept_earlier = name, chosen is not None, set(earlier.kept)
        self._holds_codes: bool | None = None

    def read(self, text: pa.Array, *, literal: bool) -> pa.Array:
        """Replace the null words by NULL. With `literal`, the file has its own NULL, and words stay text."""
        if literal and not self._chosen:
            return text
        if not self._chosen and self._holds_codes is None:
            others, _ = without_nulls(text[:1000], NULL_WORDS)
            if others.null_count < len(others):
                self._holds_codes = all_match(others, "^[A-Z]{2,5}$")
        if not self._chosen and not _may_hold_words(text):
            return text
        words = text.filter(pc.is_in(text, pa.array([*NULL_WORDS, *self.nulls])))
        found = set(words.unique().to_pylist())
        self.found |= found
        if found & self.nulls:
            return pc.if_else(pc.is_in(text, pa.array(self.nulls)), None, text)
        return text

    def resolve(self, among_values: set[str]) -> bool:
        """Treat as NULL the words that are NULL in the file's typed columns. Return whether any was added."""
        if self._chosen:
            return False
        more = (self.found & among_values) - self.nulls - self._kept_earlier
        if self._holds_codes or (self._holds_codes is None and self._has_name_of_codes()):
            more.discard("NA")
        self.nulls |= more
        return bool(more)

    def are_text_by_themselves(self, words: set[str]) -> bool:
        """Whether a new column that has nothing but these words is a column of text."""
        if self._chosen:
            return bool(words - self.nulls)
        return "NA" in words and self._has_name_of_codes()

    def notes(self) -> Iterator[str]:
        if self._chosen:
            return
        if nulls := sorted(self.found & self.nulls):
            yield f"In column {self._name!r}, {some(nulls)} is read as NULL. Set `nulls=` to keep it as text."
        if kept := sorted(self.found - self.nulls):
            yield (
                f"In column {self._name!r}, {some(kept)} is kept as text. "
                f"Set `nulls={kept[0]}` to read it as NULL."
            )

    def _has_name_of_codes(self) -> bool:
        return bool(_NAME_OF_CODES.search(self._name))


def _may_hold_words(text: pa.Array) -> bool:
    """A look at first bytes clears most columns, in a fraction of the time that hashing takes."""
    _, offsets, data = text.buffers()
    if data is None or not data.size:
        return False
    starts = np.frombuffer(offsets, np.int32, len(text), 4 * text.offset)
    return bool(_STARTS_A_WORD.take(np.frombuffer(data, np.uint8).take(starts, mode="clip")).any())
