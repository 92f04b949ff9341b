import { expect, test } from "vitest";
import { pivotQueryOf } from "./pivotQuery";
import { readView, type View, writeView } from "./view";

const columns = (...names: string[]) => names.map((name) => ({ name, type: "VARCHAR" }));
const cube = { dimensions: columns("a,b", "&c=", "constructor"), measures: columns("m", "n") };
const read = (search: string) => readView(new URLSearchParams(search), cube);

const view: View = {
  rows: { dimensions: ["a,b", "&c="], depth: 1, toggled: [[null], ["null"]] },
  columns: { dimensions: ["constructor"], depth: undefined, toggled: [] },
  measures: ["n"],
  where: { "&c=": { not: [null, "100%"] } },
  having: { m: { gt: "9007199254740993" } },
  fill: true,
  compare: "year",
  counts: true,
  rowsOf: { constructor: [null] },
  saved: "a & b",
  display: "lines",
  share: "row",
  heat: true,
  sort: { measure: "n", column: [""], descending: false },
  top: 7,
};

test("a view survives its URL", () => expect(read(String(writeView(view)))).toEqual(view));

test("a bare link shows the first dimension, and an emptied view stays empty", () => {
  expect(read("").rows.dimensions).toEqual(["a,b"]);
  expect(read("view=table").rows.dimensions).toEqual([]);
});

test("a mangled link opens with what is left of it", () => {
  const mangled = "view=pie&row=gone&row=a,b&column=a,b&measure=gone&where={&top=-1&sort=gone&row_toggled=3";
  expect(read(mangled)).toEqual(read(""));
});

test("a closed level is fetched only once part of it is opened", () => {
  const closed = pivotQueryOf({ ...view, rows: { ...view.rows, toggled: [] } }, cube).request;
  expect([closed.by, closed.totals]).toEqual([
    ["a,b", "constructor"],
    [[], ["constructor"], ["a,b"]],
  ]);
  expect(pivotQueryOf(view, cube).request.by).toEqual(["a,b", "&c=", "constructor"]);
});
