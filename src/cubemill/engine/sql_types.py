"""DuckDB's type names, and the rules for widening two types to a common one."""

import re

UNKNOWN = '"NULL"'
"""The type of a column that has held no value yet. It widens to any other."""

MAX_DIGITS = 38

_INTEGER_RANGES = {
    "TINYINT": (-(2**7), 2**7 - 1),
    "UTINYINT": (0, 2**8 - 1),
    "SMALLINT": (-(2**15), 2**15 - 1),
    "USMALLINT": (0, 2**16 - 1),
    "INTEGER": (-(2**31), 2**31 - 1),
    "UINTEGER": (0, 2**32 - 1),
    "BIGINT": (-(2**63), 2**63 - 1),
    "UBIGINT": (0, 2**64 - 1),
}
INTEGERS = tuple(_INTEGER_RANGES)
FLOATS = ("FLOAT", "DOUBLE")

# Each type in a chain holds the values of those before it.
CHAINS = (
    FLOATS,
    ("DATE", "TIMESTAMP", "TIMESTAMP_NS"),
    ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS"),
    ("TIME", "TIME_NS"),
)


def common_type(first: str, second: str) -> str | None:
    """The narrowest type that holds the values of both, if there is one: INTEGER and UINTEGER give BIGINT.

    An integer and a float give DOUBLE, which is the one widening that can round, past 2^53.
    """
    pair = {first, second} - {UNKNOWN}
    if len(pair) < 2:
        return pair.pop() if pair else UNKNOWN
    for chain in CHAINS:
        if pair <= set(chain):
            return max(pair, key=chain.index)
    if pair <= set(INTEGERS):
        for name, (low, high) in _INTEGER_RANGES.items():
            if all(low <= bound <= high for kind in pair for bound in _INTEGER_RANGES[kind]):
                return name
    elif pair <= {*INTEGERS, *FLOATS}:
        return "DOUBLE"
    left, right = exact_digits(first), exact_digits(second)
    if not left or not right:
        return None
    whole, scale = max(left[0], right[0]), max(left[1], right[1])
    return f"DECIMAL({whole + scale},{scale})" if whole + scale <= MAX_DIGITS else None


def decimal_digits(name: str) -> tuple[int, int] | None:
    """The digits before and after the point, if the type is a decimal."""
    found = re.fullmatch(r"DECIMAL\((\d+),(\d+)\)", name)
    return (int(found[1]) - int(found[2]), int(found[2])) if found else None


def exact_digits(name: str) -> tuple[int, int] | None:
    if name in _INTEGER_RANGES:
        return len(str(_INTEGER_RANGES[name][1])), 0
    return decimal_digits(name)


def is_nested(kind: str) -> bool:
    return kind.endswith("]") or kind.startswith(("STRUCT", "TUPLE", "MAP", "UNION"))
