"""Aggregates from their definitions, in exact arithmetic. Nothing here comes from the engine or from DuckDB.

Each takes the list of a cell's values, or of pairs (y, x), with NULLs already dropped and at least one left.
"""

import math
import operator
from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import reduce

NAN = float("nan")


def canonical(value):
    """One NaN and one zero. A dict finds the one NaN by identity."""
    if isinstance(value, float):
        return NAN if math.isnan(value) else value + 0.0
    return value


def rank(value):
    """SQL sorts NaN after every number, and text by its UTF-8 bytes, so in the order of its code points."""
    return (True, 0) if isinstance(value, float) and math.isnan(value) else (False, value)


def total(values):
    if isinstance(values[0], float):
        special = [value for value in values if not math.isfinite(value)]
        return sum(special) if special else float(sum(map(Fraction, values)))
    with localcontext(prec=100):
        return sum(values)


def mean(values):
    summed = total(values)
    return summed / len(values) if isinstance(summed, float) else float(Fraction(summed) / len(values))


def comoment(pairs):
    """The sum of the products of deviations from the means."""
    ys, xs = ([Fraction(value) for value in column] for column in zip(*pairs, strict=True))
    return sum(map(operator.mul, ys, xs)) - sum(ys) * sum(xs) / len(pairs)


def covariance(pairs, lost=0):
    return float(comoment(pairs) / (len(pairs) - lost)) if len(pairs) > lost else None


def variance(values, lost=0):
    return covariance([(value, value) for value in values], lost)


def root(value):
    return None if value is None else math.sqrt(value)


def sxx(pairs):
    return comoment([(x, x) for _, x in pairs])


def syy(pairs):
    return comoment([(y, y) for y, _ in pairs])


def correlation(pairs):
    spread = sxx(pairs) * syy(pairs)
    return float(comoment(pairs)) / math.sqrt(spread) if spread else NAN


def intercept(pairs):
    if not sxx(pairs):
        return None
    slope = comoment(pairs) / sxx(pairs)
    return float(sum(Fraction(y) - slope * Fraction(x) for y, x in pairs) / len(pairs))


def r_squared(pairs):
    if not sxx(pairs):
        return None
    return float(comoment(pairs) ** 2 / (sxx(pairs) * syy(pairs))) if syy(pairs) else 1.0


def quantile_disc(values, fraction):
    """The first value that covers the fraction. A negative fraction counts from the top."""
    ordered = sorted(values, key=rank, reverse=fraction < 0)
    return ordered[max(math.ceil(abs(fraction) * len(values)), 1) - 1]


def quantile_cont(values, fraction):
    ordered = sorted(values, key=rank, reverse=fraction < 0)
    place = abs(fraction) * (len(values) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    between = Fraction(low) + (Fraction(high) - Fraction(low)) * (place % 1)
    if isinstance(low, Decimal):
        # A decimal keeps its scale, and drops the digits beyond it.
        exponent = low.as_tuple().exponent
        return Decimal(f"{math.trunc(between * 10**-exponent)}E{exponent}")
    return float(between)


def mode(values):
    counts = Counter(map(canonical, values))
    return min(counts, key=lambda value: (-counts[value], rank(value)))


DEFINITIONS = {
    "count": len,
    "sum": total,
    "avg": mean,
    "min": lambda values: min(values, key=rank),
    "max": lambda values: max(values, key=rank),
    "bool_and": all,
    "bool_or": any,
    "bit_and": lambda values: reduce(operator.and_, values),
    "bit_or": lambda values: reduce(operator.or_, values),
    "bit_xor": lambda values: reduce(operator.xor, values),
    "var_pop": variance,
    "var_samp": lambda values: variance(values, 1),
    "stddev_pop": lambda values: root(variance(values)),
    "stddev_samp": lambda values: root(variance(values, 1)),
    "covar_pop": covariance,
    "covar_samp": lambda pairs: covariance(pairs, 1),
    "corr": correlation,
    "regr_count": len,
    "regr_avgx": lambda pairs: mean([x for _, x in pairs]),
    "regr_avgy": lambda pairs: mean([y for y, _ in pairs]),
    "regr_sxx": lambda pairs: float(sxx(pairs)),
    "regr_syy": lambda pairs: float(syy(pairs)),
    "regr_sxy": lambda pairs: float(comoment(pairs)),
    "regr_slope": lambda pairs: float(comoment(pairs) / sxx(pairs)) if sxx(pairs) else NAN,
    "regr_intercept": intercept,
    "regr_r2": r_squared,
    "median": lambda values: quantile_cont(values, Fraction(1, 2)),
    "quantile_cont": quantile_cont,
    "quantile_disc": quantile_disc,
    "mode": mode,
    "string_agg": lambda values: ",".join(sorted(values)),
    "any_value": lambda values: min(values, key=rank),
    "arg_max": lambda pairs: min(pairs, key=lambda pair: (-pair[1], rank(pair[0])))[0],
}
ZERO_WHEN_EMPTY = ("count", "regr_count")
