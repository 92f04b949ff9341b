"""Background loops give way to loads, but are never starved by them."""

import threading

import sqlalchemy as sa

from cubemill.catalog.database import Catalog
from cubemill.runtime import priority
from cubemill.runtime.priority import Priority


def test_background_work_waits_for_a_load_to_end(monkeypatch):
    monkeypatch.setattr(priority, "LONGEST_WAIT_SECONDS", 60)
    turns = Priority()
    background = threading.Thread(target=turns.give_way)
    with turns.foreground():
        background.start()
        background.join(0.05)
        assert background.is_alive()
    background.join(30)
    assert not background.is_alive()


def test_background_work_goes_on_beside_a_load_that_never_ends():
    turns = Priority()
    background = threading.Thread(target=lambda: [turns.give_way() for _ in range(10_000)], daemon=True)
    with turns.foreground():
        background.start()
        background.join(30)
        assert not background.is_alive()


def test_a_catalog_pauses_only_where_it_holds_no_lock(tmp_path):
    catalog, pauses = Catalog(f"sqlite:///{tmp_path}/catalog"), []
    pausing = catalog.pausing(lambda: pauses.append(None))
    for opened, expected in ((pausing.read, 2), (pausing.write, 1), (catalog.read, 0), (catalog.write, 0)):
        pauses.clear()
        with opened() as session:
            session.execute(sa.select(1))
            session.execute(sa.select(2))
        assert len(pauses) == expected
