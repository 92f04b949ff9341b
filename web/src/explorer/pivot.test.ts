import { expect, test } from "vitest";
import { gridLayout } from "./gridLayout";
import { figure, figureText, pivotOf } from "./pivot";
import { pivotQueryOf } from "./pivotQuery";
import { readView } from "./view";

/** A grid of one measure by one dimension, whose values are a, b and so on. The total is its first row. */
function grid(type: string, total: unknown, values: unknown[], search = "") {
  const [dimension, measure] = [
    { name: "k", type: "VARCHAR" },
    { name: "m", type },
  ];
  const cube = { dimensions: [dimension], measures: [measure] };
  const view = readView(new URLSearchParams(search), cube);
  const pivot = pivotOf(
    {
      columns: [dimension, measure, { name: "grouping_id", type: "BIGINT" }],
      rows: [...values.map((value, n) => ["abcd"[n], value, 0]), [null, total, 1]],
      version: 1,
      answered_from: "cells",
      query: pivotQueryOf(view, cube),
      seconds: 0,
    },
    cube,
  );
  const { rows, columns, shade } = gridLayout(pivot, view);
  const [column] = columns;
  if (!column) throw new Error("The grid has no column.");
  const figures = rows.map((row) => figure(pivot, row, column.heading, column.measure, view.share));
  return {
    labels: rows.map(({ path }) => path.join()).slice(1),
    texts: figures.map((value) => figureText(value, column.measure, view.share)),
    shades: rows.map((row) => shade?.(row, column)),
    width: column.width,
  };
}

test("text that looks like a number has no share and no heat", () => {
  const { texts, shades } = grid("VARCHAR", "94110", ["02134", "94110"], "share=total&heat=1");
  expect([texts, shades]).toEqual([
    ["94110", "02134", "94110"],
    [0, 0, 0],
  ]);
});

test("nothing is 0% of a loss", () => {
  expect(grid("BIGINT", -5, [0, -5], "share=total").texts).toEqual(["100.0%", "0.0%", "100.0%"]);
});

test.each([
  ["BIGINT", [1, 3, 2]],
  ["DATE", ["2025-01-01", "2025-03-01", "2025-02-01"]],
])("rows sort by their total %s while shown as shares of it", (type, values) => {
  expect(grid(type, values[1], values, "share=row&sort=m").labels).toEqual(["b", "c", "a"]);
});

test.each<[string, string, unknown, unknown[], string]>([
  ["shares of a total near zero", "BIGINT", 1, [1_000_001, -1_000_000], "share=total"],
  ["a tiny float", "DOUBLE", 1, [1, -1.234e-12], ""],
  ["the float under one with an exponent", "DOUBLE", 1e15, [999_999_999_999_999, 1], ""],
  ["a struct", "STRUCT(a VARCHAR)", null, [{ a: "rather more than fifteen letters" }], ""],
])("a column is wide enough for %s", (_, type, total, values, search) => {
  const { texts, width } = grid(type, total, values, search);
  for (const text of texts) expect(width - 24).toBeGreaterThan(text.length * 8);
});

test("columns keep their order when a filter on a measure hides their totals", () => {
  const dimensions = [
    { name: "k", type: "VARCHAR" },
    { name: "n", type: "INTEGER" },
  ];
  const cube = { dimensions, measures: [{ name: "m", type: "BIGINT" }] };
  const query = pivotQueryOf(readView(new URLSearchParams("row=k&column=n"), cube), cube);
  const columns = [...dimensions, ...cube.measures, { name: "grouping_id", type: "BIGINT" }];
  const rows = [
    ["a", 10, 1, 0],
    ["a", null, 1, 0],
    ["b", 9, 1, 0],
    [null, 10, 1, 2],
  ];
  const pivot = pivotOf({ columns, rows, version: 1, answered_from: "index", query, seconds: 0 }, cube);
  expect([...pivot.columns.children.values()].map(({ text }) => text)).toEqual(["9", "10", "NULL"]);
});
