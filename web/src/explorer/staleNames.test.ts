import { expect, test } from "vitest";
import { repaired, replacementsFor, staleNames, unreadable } from "./staleNames";

const columns = (...names: string[]) => names.map((name) => ({ name, type: "BIGINT" }));
const cube = { dimensions: columns("area", "year"), measures: columns("sales") };
const link = new URLSearchParams({
  row: "region",
  column: "gone",
  measure: "revenue",
  where: '{"region":null,"year":[2025]}',
  rows_of: '{"region":["North"]}',
  sort: "revenue (change)",
  constructor: "kept",
});

test("each stale name is listed once, with its filter", () => {
  const stale = staleNames(link, cube);
  expect(stale).toEqual([
    { name: "region", kind: "dimension", filter: null },
    { name: "gone", kind: "dimension" },
    { name: "revenue", kind: "measure" },
  ]);
  expect(stale.map((each) => replacementsFor(each, link, cube))).toEqual([
    ["area"],
    ["area", "year"],
    ["sales"],
  ]);
});

test("a new name takes the old one's place everywhere", () => {
  expect(Object.fromEntries(repaired(link, cube, ["area", undefined, "sales"]))).toEqual({
    row: "area",
    measure: "sales",
    where: '{"area":null,"year":[2025]}',
    rows_of: '{"area":["North"]}',
    sort: "sales (change)",
    constructor: "kept",
  });
});

test("a sort that is only out of use is not stale", () =>
  expect(staleNames(new URLSearchParams("sort=sales (previous)"), cube)).toEqual([]));

test("what cannot be read is named, and can be left out", () => {
  const mangled = new URLSearchParams('row=area&where={"a&having={"sales":5}&as_of=2025-02-30');
  expect(unreadable(mangled)).toEqual(["where", "having", "as_of"]);
  expect(String(repaired(mangled, cube, []))).toBe("row=area");
});
