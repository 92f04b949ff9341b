import { expect, test } from "vitest";
import { searchOf } from "../views/saved";
import { type CohortQuery, cohortQueryOf, cohortsOf, savedCohorts } from "./cohorts";
import { comparisonsFor } from "./comparison";
import { rangeInWords, spanOf, withGrain } from "./dates";
import type { Shape } from "./fields";
import { figure, pivotOf } from "./pivot";
import { pivotQueryOf, savedSlice } from "./pivotQuery";
import { narrowed, readView } from "./view";

const levels = ["year", "quarter", "fiscal_year", "fiscal_quarter", "month", "week", "day"];
const cube: Shape = {
  dimensions: [{ name: "region", type: "VARCHAR" }, ...levels.map((name) => ({ name, type: "DATE" }))],
  measures: [
    { name: 'a "sum"', type: "HUGEINT" },
    { name: "users", type: "BIGINT" },
    { name: "latest", type: "DATE" },
  ],
  details: { users: { kind: "distinct_count" } },
  time: { column: "at", fiscal_year_start: 2, levels, first_day: "2024-01-10", last_day: "2024-04-15" },
};
const read = (search: string, where = {}) =>
  readView(new URLSearchParams(`view=table&as_of=2024-03-31&where=${JSON.stringify(where)}&${search}`), cube);

test.each([
  [{ day: { last: "30 days" } }, "2024-03-02", "2024-03-31"],
  [{ day: { last: "1 month" } }, "2024-03-01", "2024-03-31"],
  [{ day: { this: "fiscal_year" } }, "2024-02-01", "2024-03-31"],
  [{ month: ["2024-02-01"] }, "2024-02-01", "2024-02-29"],
  [{ month: { gte: "2024-01-15", lt: "2024-03-01" } }, "2024-02-01", "2024-02-29"],
  [{ day: { gt: "2024-02-10" }, quarter: "2024-01-01" }, "2024-02-11", "2024-03-31"],
])("%j spans its days", (where, from, to) => expect(spanOf(read("", where), cube)).toEqual({ from, to }));

test("a filter on time is never called all time", () => {
  expect(rangeInWords(read("", { month: { not: ["2024-02-01"] } }), cube)).toBe("Some dates");
});

test("a click on a month keeps a relative range that was set on months", () => {
  const view = read("row=month", { month: { last: "30 days" } });
  expect(narrowed(view, ["2024-03-01"], [])).toEqual({ day: { last: "30 days" }, month: ["2024-03-01"] });
});

test.each([
  ["row=region", "week", ["region"], ["week"]],
  ["row=year&row=month&column=region", "week", ["year", "week"], ["region"]],
  ["row=quarter&row=month", "year", ["year"], []],
  ["row=region&column=month", undefined, ["region"], []],
] as const)("the grain of %s becomes %s", (search, grain, rows, columns) => {
  const changed = withGrain(read(search), cube, grain);
  expect([changed.rows?.dimensions, changed.columns?.dimensions]).toEqual([rows, columns]);
});

test.each([
  ["row=region", {}, []],
  ["row=quarter", {}, ["3 months", "1 year"]],
  ["row=week", { day: { last: "30 days" } }, ["1 week", "30 days", "52 weeks"]],
  ["", { day: { gte: "2024-02-01", lte: "2024-03-31" } }, ["2 months", "1 year"]],
  ["", { day: { gte: "2024-02-28", lte: "2024-03-01" } }, ["3 days", "1 year"]],
])("%s with %j may be compared", (search, where, shifts) => {
  expect(comparisonsFor(read(search, where), cube).map(({ shift }) => shift)).toEqual(shifts);
});

test("the server is asked for the earlier figure and the change of each number", () => {
  const view = read('row=month&measure=a "sum"&measure=latest&compare=year&sort=a "sum" (change)');
  const { measures, define, order } = savedSlice(pivotQueryOf(view, cube), view.sort);
  expect(measures).toEqual(['a "sum"', 'a "sum" (previous)', 'a "sum" (change)', "latest"]);
  expect(define?.['a "sum" (previous)']).toEqual({ of: 'a "sum"', shift: "1 year" });
  expect(define?.['a "sum" (change)']).toContain('"a ""sum"" (previous)"');
  expect(order).toEqual([{ name: 'a "sum" (change)', descending: true }]);
});

test.each([
  [{}, [30, null, null]],
  [{ day: { gte: "2024-02-01" } }, [30, 20, 0.5]],
])("a total within %j is compared only if that has a start", (where, figures) => {
  const query = pivotQueryOf(read("row=month&measure=users&compare=grain", where), cube);
  const columns = ["month", ...(query.request.measures ?? []), "grouping_id"].map((name) => ({
    name,
    type: "DOUBLE",
  }));
  const rows = [[null, 30, 20, 0.5, 1]];
  const pivot = pivotOf({ columns, rows, version: 1, answered_from: "index", query, seconds: 0 }, cube);
  expect(pivot.measures.map((each) => figure(pivot, pivot.rows, pivot.columns, each, "none"))).toEqual(
    figures,
  );
});

test("cohorts are whole periods, and each reads along a diagonal", () => {
  const query = cohortQueryOf(read("", { day: { gte: "2024-02-20" }, region: "N" }), cube) as CohortQuery;
  expect(query.request.where).toEqual({ region: "N", day: { gte: "2024-02-01", lte: "2024-04-30" } });
  expect(query.unfinished).toBe("2024-04-01");
  const cohorts = cohortsOf(query, [
    ["2024-02-01", 10, 0, 0, null, 0, 0, null],
    ["2024-03-01", 20, 5, 10, 0.5, 0, 0, null],
    ["2024-04-01", 30, 4, 16, 0.25, 1, 8, 0.125],
  ]);
  expect(cohorts.map(({ size, later }) => [size, ...later.map(({ share }) => share)])).toEqual([
    [10, 0.5, 0.125],
    [20, 0.25],
    [30],
  ]);
});

test("saved cohorts keep a relative range relative", () => {
  const where = { day: { last: "2 months" } };
  expect(savedCohorts(read("", where), cube).where).toEqual(where);
});

test("a view that was saved through the API opens from its slice", () => {
  const slice = {
    by: ["month"],
    measures: ["users"],
    having: { users: { gt: 1 } },
    order: [{ name: "users" }],
  };
  const view = readView(searchOf({ name: "v", slice, display: {} }), cube);
  expect(savedSlice(pivotQueryOf(view, cube), view.sort)).toMatchObject(slice);
});
