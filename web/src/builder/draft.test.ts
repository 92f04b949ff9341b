import { expect, test } from "vitest";
import type { Table } from "../api/types";
import { dimensionOf, sourcesOf, startingDraft } from "./draft";

const table = (name: string, column: string) =>
  ({ name, columns: [{ name: column, type: "VARCHAR" }] }) as Table;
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
