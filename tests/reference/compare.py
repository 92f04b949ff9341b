"""Compare rows: exactly, but for the rounding of floats."""

import math
from decimal import Decimal
from fractions import Fraction

_NUMBERS = (int, float, Decimal, Fraction)


def assert_same_rows(got, expected, ordered=False, tolerance=1e-9):
    got, expected = [tuple(row) for row in got], [tuple(row) for row in expected]
    assert len(got) == len(expected), f"{len(got)} rows, not {len(expected)}: {got[:20]} != {expected[:20]}"
    if ordered:
        for position, (ours, theirs) in enumerate(zip(got, expected, strict=True)):
            assert same(ours, theirs, tolerance), f"row {position} is {ours}, not {theirs}"
        return
    # Sorting pairs up nearly all rows at once. Rounding may misplace a few, which are then searched for.
    pairs = zip(sorted(got, key=_roughly), sorted(expected, key=_roughly), strict=True)
    unpaired = [(ours, theirs) for ours, theirs in pairs if not same(ours, theirs, tolerance)]
    wanted = [theirs for _, theirs in unpaired]
    for ours, counterpart in unpaired:
        match = next((i for i, theirs in enumerate(wanted) if same(ours, theirs, tolerance)), None)
        assert match is not None, f"got {ours}, which is not expected; in its place would be {counterpart}"
        del wanted[match]


def same(got, expected, tolerance=1e-9):
    # Most values are these, and large results have millions.
    if (kind := type(got)) is type(expected) and kind in (int, str):
        return got == expected
    if isinstance(got, list | tuple) and isinstance(expected, list | tuple):
        return len(got) == len(expected) and all(
            same(*pair, tolerance) for pair in zip(got, expected, strict=True)
        )
    if got is None or expected is None:
        return got is expected
    if isinstance(got, float) and isinstance(expected, float | int | Decimal | Fraction):
        both_nan = math.isnan(got) and math.isnan(expected)
        return both_nan or math.isclose(got, expected, rel_tol=tolerance, abs_tol=tolerance)
    return isinstance(got, bool) == isinstance(expected, bool) and got == expected


def _roughly(row):
    return [_rough_value(value) for value in row]


def _rough_value(value):
    # Fraction is an abstract class's child, which makes `isinstance` slow to say no.
    if value is None or isinstance(value, str) or not isinstance(value, _NUMBERS):
        return str(value)
    return f"{float(value) + 0.0:.6g}"
