"""Rows that the first release stored can be deleted, and an erasure leaves none of its files."""

from collections import Counter
from contextlib import closing

from cubemill.catalog import tables
from cubemill.catalog.migrate import migrate
from cubemill.engine.query import bind
from cubemill.service.deletions.starting import DeleteRequest, start_deletion
from tests.exactness.home import Home
from tests.exactness.mill import PLAIN
from tests.exactness.test_deletions import finish, no_waiting, shown  # noqa: F401
from tests.formats.restored import unpack


def test_its_masks_are_kept_and_its_files_are_erased(tmp_path):
    unpack("1", tmp_path)
    place = Home(tmp_path, PLAIN, {})
    runtime = place.runtime

    def delete(table, where, erase=False):
        return finish(place, start_deletion(runtime, table, DeleteRequest(where=where, erase=erase), bind))

    def files():
        return {found.key for prefix in ("batches/", "jobs/") for found in runtime.store.objects(prefix)}

    with closing(runtime.catalog):
        migrate(runtime.catalog)
        before, shops = files(), shown(place, "shops")
        assert delete("shops", "shop % 3 = 0") == sum(row[0] % 3 == 0 for row in shops) > 0
        assert Counter(shown(place, "shops")) == Counter(row for row in shops if row[0] % 3)
        with runtime.catalog.read() as session:
            names = [table.name for table in tables.everything(session)]
        for name in names:
            delete(name, "true", erase=True)
        assert before and not {key for key in before & files() if not key.endswith("/masks")}
