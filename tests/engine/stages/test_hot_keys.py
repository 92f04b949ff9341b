"""The stage that a hot key loads names that key, whatever the aggregate."""

import numpy as np
import pytest

ROWS = 60_000


@pytest.mark.parametrize(
    ("select", "method", "key"),
    [
        ("median(value) FROM t GROUP BY shop", "chains", "17"),
        ("median(value), count(*) FROM t GROUP BY shop", "chains", "17"),
        ("median(value) FROM t GROUP BY shop, till", "chains", "17, 3"),
        ("median(shop) FROM t GROUP BY value", "select", "17"),
    ],
)
def test_a_median_names_its_hot_key_once(shop, chance, select, method, key):
    hot = np.arange(ROWS) % 5 < 3
    shops, tills = (np.where(hot, usual, chance.integers(20, 200, ROWS)) for usual in (17, 3))
    shop.load("t", {"shop": shops, "till": tills, "value": chance.random(ROWS)})
    run = shop.run(f"SELECT {select}", partitions=4, holistic=method)

    reducers = [stage for stage in run.plan.stages if stage.kind == "reduce"]
    loaded = max(reducers, key=lambda stage: run.skew(stage.name))
    named = [(each.key, each.share) for each in loaded.hot_keys if each.share > 0.1]
    assert named == [(key, pytest.approx(0.6, abs=0.05))]
