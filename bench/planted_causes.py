"""Tables in which a few known segments change between two periods, on top of a common trend and noise."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

Cause = dict[str, str]

MEASURES = {
    "orders": "count(*)",
    "revenue": "sum(amount)",
    "returns": "count(*) FILTER (WHERE returned)",
    "return_rate": "returns / orders",
}
_FACTORS = (0.4, 0.55, 1.7, 2.2)
_LEAST_SHARE, _GREATEST_SHARE = 0.015, 0.25


def planted(
    seed: int, rows: int, sizes: Sequence[int], measure: str, count: int
) -> tuple[pa.Table, list[Cause]]:
    """Orders with a dimension of each of these `sizes`, and `count` causes of one to three values."""
    random = np.random.default_rng(seed)
    weights = [1 / np.arange(1, size + 1) ** 0.8 for size in sizes]
    codes = {f"d{at}": random.choice(len(each), rows, p=each / each.sum()) for at, each in enumerate(weights)}
    is_after = random.random(rows) < random.choice([0.25, 0.5, 0.54])
    level = np.exp(sum(random.normal(0, 0.25, own.max() + 1)[own] for own in list(codes.values())[:3]))
    level[is_after] *= 1.05
    kept, causes = np.ones(rows, np.bool_), list[Cause]()
    while len(causes) < count:
        names = sorted(map(str, random.choice(list(codes), random.integers(1, 4), replace=False)))
        values = {name: random.integers(codes[name].max() + 1) for name in names}
        cause = {name: f"v{value}" for name, value in values.items()}
        inside = np.logical_and.reduce([codes[name] == value for name, value in values.items()])
        is_nested = any(each.items() <= cause.items() or cause.items() <= each.items() for each in causes)
        if is_nested or not _LEAST_SHARE < inside.mean() < _GREATEST_SHARE:
            continue
        causes.append(cause)
        factor = random.choice(_FACTORS)
        if measure == "orders" or (measure == "revenue" and random.random() < 0.4):
            kept &= ~(inside & (is_after == (factor < 1)) & (random.random(rows) > min(factor, 1 / factor)))
        else:
            level[inside & is_after] *= factor
    columns = {
        name: pa.array([f"v{value}" for value in range(own.max() + 1)]).take(own)
        for name, own in codes.items()
    }
    columns["period"] = pa.array(["before", "after"]).take(is_after.astype(np.int8))
    columns["amount"] = pa.array((random.lognormal(3, 1, rows) * level).round(2))
    columns["returned"] = pa.array(random.random(rows) < 0.15 * level)
    return pa.table(columns).filter(kept), causes


def spec(table: str, dimensions: int) -> dict[str, object]:
    names = [f"d{at}" for at in range(dimensions)]
    return {
        "from": table,
        "dimensions": ["period", *names],
        "measures": MEASURES,
        "grouping_sets": [["period"]],
    }


def question(measure: str) -> dict[str, object]:
    return {"measure": measure, "before": {"period": "before"}, "after": {"period": "after"}}
