"""Three tables that change at random, each with a model in plain Python of what it must hold.

A change returns the request that makes it. Every request may be sent again, so it is sent until it succeeds.
"""

import statistics
from collections import defaultdict

import pyarrow as pa
import pyarrow.parquet as pq

from tests.support.client import WAIT, parquet

REGIONS = ["North", "South", "East", None]
MEASURES = {
    "n": "count(*)",
    "total": "sum(amount)",
    "users": "count(DISTINCT user_id)",
    "middle": "percentile_cont(0.5) WITHIN GROUP (ORDER BY amount)",
}
SCHEMA = pa.schema({"region": pa.string(), "user_id": pa.int64(), "amount": pa.int64()})


class Table:
    def __init__(self, random, imports):
        self.random, self.imports, self.name = random, imports, type(self).__name__.lower()
        self.path = f"/v1/tables/{self.name}"
        self.batches = {}

    def settings(self):
        return {}

    def rows(self):
        return [row for rows in self.batches.values() for row in rows]

    def batch_names(self):
        return {name for name, rows in self.batches.items() if rows}

    def cells(self):
        """By region, the measures of the rows whose amount is at least 10."""
        groups = defaultdict(list)
        for row in self.rows():
            if row["amount"] >= 10:
                groups[row["region"]].append(row)
        return {
            region: (
                len(rows),
                sum(row["amount"] for row in rows),
                len({row["user_id"] for row in rows}),
                statistics.median(row["amount"] for row in rows),
            )
            for region, rows in groups.items()
        }

    def new_rows(self):
        pick = self.random
        return [
            {"region": pick.choice(REGIONS), "user_id": pick.randrange(500), "amount": pick.randrange(40)}
            for _ in range(pick.choice([5, 100, 3000]))
        ]

    def put(self, name, rows):
        return "PUT", f"{self.path}/batches/{name}", {"content": parquet(rows)}


class Plain(Table):
    """Batches are added, replaced and deleted, and rows are deleted or erased by a condition."""

    def change(self):
        roll, name = self.random.random(), f"b{self.random.randrange(12)}"
        if roll < 0.15 and self.batches.get(name):
            del self.batches[name]
            return "DELETE", f"{self.path}/batches/{name}", {}
        if roll > 0.8 and self.batches:
            gone = self.random.randrange(9)
            for name, rows in self.batches.items():
                self.batches[name] = [row for row in rows if row["user_id"] % 9 != gone]
            body = {"where": f"user_id % 9 = {gone}", "erase": roll > 0.93}
            return "POST", f"{self.path}/delete", {"json": body, "params": WAIT}
        self.batches[name] = self.new_rows()
        return self.put(name, pa.Table.from_pylist(self.batches[name], SCHEMA))


class Keyed(Table):
    """Versions of records, and their deletions, arrive out of order."""

    def settings(self):
        return {"key": ["user_id"], "sequence_by": "version"}

    def rows(self):
        newest = {row["user_id"]: row for row in sorted(super().rows(), key=lambda row: row["version"])}
        return [row for row in newest.values() if not row["_deleted"]]

    def change(self):
        pick, name = self.random, f"b{len(self.batches)}"
        rows = [
            row | {"version": pick.getrandbits(60), "_deleted": pick.random() < 0.1}
            for row in self.new_rows()
        ]
        self.batches[name] = rows
        schema = pa.schema([*SCHEMA, ("version", pa.int64()), ("_deleted", pa.bool_())])
        return self.put(name, pa.Table.from_pylist(rows, schema))


class Followed(Table):
    """Files of its folder come, change and go."""

    def settings(self):
        (self.imports / self.name).mkdir()
        return {"follow": {"source": str(self.imports / self.name), "every": "2s"}}

    def change(self):
        file = self.imports / self.name / f"{self.random.randrange(12)}.parquet"
        if file.name in self.batches and len(self.batches) > 1 and self.random.random() < 0.3:
            del self.batches[file.name]
            file.unlink()
        else:
            self.batches[file.name] = self.new_rows()
            pq.write_table(
                pa.Table.from_pylist(self.batches[file.name], SCHEMA), hidden := file.with_name(".new")
            )
            hidden.rename(file)
        return "POST", f"{self.path}/sync", {}
