"""Tell codes from numbers: releases `3.1` and `3.10` are two, and part `12E3` is not 12000."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.parts import RawColumn

_NAME_OF_CODES = re.compile(
    r"(\b|_)(id|code|no|version|ver|release|build|task|wbs|section|clause|chapter|article|sku|icd\d*)\W*$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class LikeCodes:
    """Values that parse as numbers, and would lose their meaning if they are codes."""

    values: str
    """For a message, such as "both '3.1' and '3.10'"."""
    is_certain: bool


def has_name_of_codes(name: str) -> bool:
    return bool(_NAME_OF_CODES.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def find_codes(fields: RawColumn, *, expected: bool, compare: bool) -> LikeCodes | None:
    """`expected` says that the column is a key, or is named like one. `compare` also looks for pairs."""
    if value := _first_with_an_e(fields.text):
        # `4E10` is how some people write a number, but nobody writes `12E3`.
        return LikeCodes(shown(value), expected or fields.has_cell_types or value[1].isdigit())
    if not expected and not compare:
        return None
    padded = fields.text.filter(pc.ends_with(fields.text, "0")).unique()
    padded = padded.filter(pc.match_substring_regex(padded, r"^\d+\.\d*[1-9]0+$"))
    if not len(padded):
        return None
    if expected:
        return LikeCodes(shown(padded[0].as_py()), is_certain=True)
    twins = pc.index_in(fields.merged(), pc.ascii_rtrim(padded, "0")).drop_null()
    if not len(twins):
        return None
    value = padded[twins[0].as_py()].as_py()
    return LikeCodes(f"both {shown(value.rstrip('0'))} and {shown(value)}", fields.has_cell_types)


def _first_with_an_e(text: pa.Array) -> str | None:
    """The first value that may be a number only by chance. Programs sign an exponent, or write a point."""
    data = text.buffers()[2]
    if data is None or not ((np.frombuffer(data, np.uint8) | 0x20) == ord("e")).any():
        return None
    for pattern in (r"^\d\d+[eE]\d+$", r"^\dE\d+$"):
        if len(found := text.filter(pc.match_substring_regex(text, pattern))):
            return str(found[0])
    return None
