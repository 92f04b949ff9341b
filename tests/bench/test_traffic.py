from bench.traffic import EVENT_ROWS, Observed, mixed_answer


def batch(region, buyer):
    return [{"region": region, "product": 0, "channel": 0, "amount": 2, "buyer": buyer}] * EVENT_ROWS


def test_an_answer_that_mixes_versions_is_caught():
    def judge(*answers):
        seen = {(version, ("region",), frozenset(rows)) for version, rows in answers}
        return mixed_answer(Observed(batches=[batch(0, 7), batch(0, 8)], answers=seen))

    n = EVENT_ROWS
    first = [(0, n, 2 * n, 1, 0), (None, n, 2 * n, 1, 1)]
    second = [(0, 2 * n, 4 * n, 2, 0), (None, 2 * n, 4 * n, 2, 1)]
    assert judge((1, first), (2, second)) is None
    assert "version 2" in judge((1, first), (2, [first[0], second[1]]))
    assert "version 1" in judge((1, first), (1, second))
    assert "1 of 2 batches" in judge((1, first))
    assert "fewer rows" in judge((1, second), (2, first))
