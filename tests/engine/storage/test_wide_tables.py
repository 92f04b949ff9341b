"""Files are listed while the catalog is locked, so that work must not grow as the square of the columns."""

from unittest.mock import patch

from cubemill.engine.metadata.tables import Batch, Column, Table
from cubemill.engine.storage.parquet import files_of


def test_zone_maps_are_matched_to_columns_by_name_and_type_without_a_search():
    columns = tuple(Column(name=f"c{n}", type="BIGINT") for n in range(300))
    ranges = {each.name: ((0, 1),) for each in columns}
    batch = Batch(key="k", bytes=1, columns=columns, row_groups=(1,), statistics={}, ranges=ranges)
    widened = (Column(name="c0", type="DOUBLE"), *columns[1:])
    table = Table(name="t", version=1, columns=widened, batches={"first": batch})
    with patch.object(Column, "__eq__", autospec=True, side_effect=Column.__eq__) as compare:
        (file,) = files_of(table)
    assert set(file.ranges) == set(ranges) - {"c0"}
    assert compare.call_count <= len(columns)
