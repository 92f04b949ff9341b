"""A sync between a merged file's arrival and the removal of the old ones, as docs/sources.md describes."""

import pytest

OLD, MERGED = {"a.csv": "x\n1\n", "b.csv": "x\n2\n"}, {"ab.csv": "x\n1\n2\n"}


@pytest.mark.parametrize(("key", "meanwhile"), [([], [1, 1, 2, 2]), (["x"], [1, 2])])
def test_rows_count_twice_until_the_next_sync_unless_they_have_a_key(table, key, meanwhile):
    table.configure(key=key)
    table.sync(OLD)
    table.sync(MERGED)
    assert [x for (x,) in table.rows("x")] == meanwhile
    table.sync(dict.fromkeys(OLD))
    assert table.rows("x") == [(1,), (2,)]


def test_a_table_may_stop_following_while_its_folder_is_compacted(table):
    table.sync(OLD)
    table.configure(follow=None)
    table.write(MERGED | dict.fromkeys(OLD))
    table.configure()
    table.sync()
    assert table.rows() == [(1,), (2,)]
