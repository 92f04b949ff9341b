import { expect, test } from "vitest";
import { searchOf } from "../views/saved";
import { pivotQueryOf, savedSlice } from "./pivotQuery";
import { withSortInPlace } from "./ranking";
import { axisOf, readView } from "./view";

const types = { shop: "VARCHAR", year: "INTEGER", tag: "VARCHAR" };
const cube = {
  dimensions: Object.entries(types).map(([name, type]) => ({ name, type })),
  measures: [{ name: "sold", type: "BIGINT" }],
};
const viewOf = (search: string) => readView(new URLSearchParams(`row=shop&top=2&sort=sold&${search}`), cube);

test("a column that is closed still ranks", () => {
  const view = viewOf('column=year&column=tag&column_depth=1&sort_in=[2025,"a"]');
  const { by, top } = pivotQueryOf(view, cube).request;
  expect([by, top?.where]).toEqual([["shop", "year", "tag"], { year: 2025, tag: "a" }]);
});

test("a saved slice holds the cells that rank, and opens as it ranks", () => {
  const slice = savedSlice(pivotQueryOf(viewOf("column=year&column=tag&sort_in=[2025]&share=row"), cube));
  expect(slice.totals).toEqual([["shop"], ["shop", "year"]]);
  const opened = readView(searchOf({ name: "v", slice, display: {} }), cube);
  expect(pivotQueryOf(opened, cube).request.top).toEqual(slice.top);
});

test("the sort moves to the totals when its column's dimension goes", () => {
  const view = viewOf("column=year&sort_in=[2025]");
  const under = (...names: string[]) =>
    withSortInPlace(view, { ...view, columns: axisOf(names) }).sort?.column;
  expect([under("year", "tag"), under("tag"), under()]).toEqual([[2025], [], []]);
});
