import copy
import json
from functools import reduce
from operator import getitem

import pytest

from tests.contract import snapshot
from tests.contract.breaks import breaking_changes

PROMISED = json.loads(snapshot.PATH.read_text())
GONE = object()


def test_the_api_keeps_its_promises():
    assert breaking_changes(PROMISED, snapshot.current()) == []


def changed(place, value):
    """`place` is a path through the document, where a leading word stands for a schema of that name."""
    document = copy.deepcopy(PROMISED)
    steps = [int(step) if step.isdecimal() and step != "204" else step for step in place.split()]
    root = document["paths"] if place.startswith("/") else document["components"]["schemas"]
    parent = reduce(getitem, steps[:-1], root)
    if value is GONE:
        del parent[steps[-1]]
    else:
        parent[steps[-1]] = value
    return document


@pytest.mark.parametrize(
    ("place", "value", "complaint"),
    [
        ("/v1/jobs post", GONE, "POST /v1/jobs: is gone"),
        ("/v1/jobs get x-role", "write", "needs the write role"),
        ("/v1/jobs post parameters 0", GONE, "query.wait is gone"),
        ("/v1/jobs post parameters 0 required", True, "query.wait is now required"),
        ("/v1/jobs post parameters 0 schema maximum", 5, "tighter maximum"),
        ("/v1/jobs post parameters 0 schema default", 5, "another default"),
        ("/v1/keys/{id} delete responses 204", GONE, "no longer answers 204"),
        ("KeyRequest properties role enum", ["read"], "body.role takes fewer values"),
        ("KeyRequest properties name minLength", 3, "tighter minLength"),
        ("SqlRequest required", ["sql", "options"], "body.options is now required"),
        ("Options properties partitions", GONE, "body.options.partitions is gone"),
        ("Options properties partitions anyOf 1", GONE, "body.options.partitions has changed type"),
        ("Key properties hint", GONE, "reply 200.items[].hint is gone"),
        ("Key required", [], "reply 200.items[].id may now be absent"),
        ("Key properties name", {"anyOf": [{"type": "string"}, {"type": "null"}]}, "name has changed type"),
        ("Key properties created_at format", GONE, "another format"),
    ],
)
def test_a_breaking_change_is_found(place, value, complaint):
    assert any(complaint in found for found in breaking_changes(PROMISED, changed(place, value)))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("/v1/novelties", {"get": {}}),
        ("/v1/jobs post x-role", "read"),
        ("/v1/jobs post parameters 0 schema maximum", GONE),
        ("KeyRequest properties note", {"type": "string"}),
        ("KeyRequest required", ["name"]),
        ("Key properties note", {"type": "string"}),
        ("Key properties revoked_at", {"type": "string", "format": "date-time"}),
    ],
)
def test_a_compatible_change_passes(place, value):
    assert breaking_changes(PROMISED, changed(place, value)) == []
