import { expect, test } from "vitest";
import type { Spec, Table } from "../api/types";
import { draftOf } from "./draft";
import { lostInSql, sqlOf } from "./sqlOf";

const table = (name: string, ...columns: string[]) =>
  ({ name, columns: columns.map((name) => ({ name, type: "VARCHAR" })) }) as Table;
const TABLES = [table("t", "k", 'a"b', "x"), table("u", "k", "c")];

test("a spec that SQL can say loses nothing", () => {
  const draft = draftOf({
    from: "t",
    joins: [
      { table: "u", on: { k: "k" }, type: "left" },
      { table: "u", as: "v", on: { "u.c": "k" } },
    ],
    where: "x > 0",
    dimensions: ['a"b', { name: "h", levels: [{ name: "first", sql: "x[1]" }, "c"] }],
    measures: { t: "count(*) -- all", x: "sum(x)", each: "x / t" },
    having: "t > 1",
  });
  expect(lostInSql(draft)).toEqual([]);
  expect(sqlOf(draft, TABLES)).toBe(`SELECT "a""b",
  x[1] AS "first",
  "u"."c" AS "c",
  count(*) -- all
 AS "t",
  sum(x) AS "x",
  (sum(x)) / (count(*) -- all
) AS "each",
  grouping("a""b", x[1], "u"."c") AS grouping_id
FROM "t"
LEFT JOIN "u" USING ("k")
JOIN "u" AS "v" ON "u"."c" = "v"."k"
WHERE x > 0
GROUP BY CUBE ("a""b"), ROLLUP (x[1], "u"."c")
HAVING t > 1`);
});

test.each<[Partial<Spec>, string]>([
  [{ joins: [{ table: "u", on: { k: "k" }, relationship: "one_to_many" }] }, "totals can be too large"],
  [{ time: { column: "x" } }, "time column x"],
  [{ measures: { x: { sql: "sum(x)", over_time: "last" }, twice: "2 * x", all: "sum(x)" } }, "x and twice."],
  [{ measures: { most: { per: "k", inner: "count(*)", outer: "max" } } }, "measure most"],
  [{ dimensions: [{ name: "k", label: "Key" }] }, "Labels"],
  [{ max_dimensions: 0 }, "totals to work out"],
])("what SQL cannot say is named: %j", (fields, loss) => {
  expect(lostInSql(draftOf({ from: "t", ...fields }))).toEqual([expect.stringContaining(loss)]);
});
