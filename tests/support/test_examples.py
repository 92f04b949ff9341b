from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_every_property_test_takes_its_settings_from_examples():
    """One with settings of its own would draw the same few examples in `make soak`."""
    sources = {path: path.read_text() for path in TESTS.rglob("test_*.py") if path != Path(__file__)}
    assert [path for path, text in sources.items() if text.count("@given(") > text.count("@examples(")] == []
