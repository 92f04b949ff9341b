import { expect, test } from "vitest";
import type { Spec, Table } from "../api/types";
import { withCurrentNames } from "./definitions";
import { type Draft, dimensionOf, draftOf, sourcesOf, specOf, withTime } from "./draft";
import { startingDraft } from "./guesses";
import { kindOf } from "./kinds";

const table = (name: string, column: string) =>
  ({ name, columns: [{ name: column, type: "VARCHAR" }], settings: {} }) as Table;
const [iris, sites] = [table("iris", "Petal.Colour"), table("sites", "soil")];

test("a column with a dot in its name is a dimension by that name", () => {
  expect(startingDraft(iris).dimensions).toEqual(["Petal.Colour"]);
});

test("a joined column is named after its table", () => {
  const sources = sourcesOf({ from: "iris", joins: [{ table: "sites", on: {} }] }, [iris, sites]);
  expect(sources.map((source) => dimensionOf(source, [])).at(-1)).toEqual({
    name: "sites_soil",
    sql: '"sites"."soil"',
  });
});

test("a spec may name its table in another case", () => {
  expect(sourcesOf({ from: "IRIS" }, [iris])).toHaveLength(1);
});

const SPEC: Spec = {
  from: "iris",
  joins: [{ table: "sites", on: { a: "b" }, relationship: "one_to_many" }],
  time: { column: "at", zone: "Asia/Kolkata", week_start: "sunday", fiscal_year_start: 4, grain: "hour" },
  dimensions: [{ name: "soil", label: "Soil" }],
  measures: {
    n: "count(*)",
    kinds: { sql: "count(DISTINCT sites.soil)", label: "Kinds", description: "Of soil", format: "0" },
    stock: { sql: "sum(x * y)", over_time: "first" },
    most: { per: "soil", inner: "count(*)", outer: "max", label: "Most" },
    active: { of: "kinds", rolling: "2 quarters" },
    ever: { of: "kinds", to_date: "all" },
    before: { of: "n", shift: "1 year" },
    loyal: { of: "kinds", returning: "1 month", format: "#,##0" },
    growth: "n / before - 1",
    odd: "n / missing",
  },
};

test("a spec survives the form, which knows each kind of measure", () => {
  const draft = draftOf(SPEC);
  expect(specOf({ ...draft, measures: withCurrentNames(draft.measures) })).toEqual(SPEC);
  const sources = sourcesOf(draft, [iris, sites]);
  const kinds = draft.measures.map(({ definition }, n) =>
    kindOf(definition, { sources, earlier: draft.measures.slice(0, n) }),
  );
  expect(kinds.join(" ")).toBe("count distinct balance per rolling to_date shift returning growth sql");
});

test("a renamed measure is followed, even by way of another's name", () => {
  const rename = (draft: Draft, name: string) => ({
    ...draft,
    measures: withCurrentNames(draft.measures.map((each, n) => (n ? each : { ...each, name }))),
  });
  const { measures } = specOf(["", "kinds", 'all "rows"'].reduce(rename, draftOf(SPEC)));
  expect(measures).toMatchObject({
    before: { of: 'all "rows"' },
    active: { of: "kinds" },
    growth: '"all ""rows""" / nullif("before", 0) - 1',
  });
});

test("a dimension gives its name up to a time level", () => {
  const draft = withTime({ from: "t", dimensions: ["Month", "hour"], measures: [] }, { column: "at" }, []);
  expect(draft.dimensions).toEqual([{ name: "Month_2", sql: '"Month"' }, "hour"]);
});
