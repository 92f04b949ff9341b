import { expect, test } from "vitest";
import { keepingPatch, ofColumn, readingPatch, savedInWords, withColumn } from "./reading";

test("what belongs to one file is not kept", () => {
  expect(keepingPatch({ encoding: "big5", sheets: ["Jan"], skip_rows: undefined }, [])).toBeUndefined();
  expect(keepingPatch({ columns: { gone: { type: "DATE" } } }, ["zip"])).toBeUndefined();
});

test("kept types are declared, and kept zeros and empty lists stay", () => {
  const options = { header_row: 0, columns: { zip: { type: "VARCHAR" }, Country: { nulls: [] } } };
  const cleared = { type: null, decimal: null, date_order: null, year_cutoff: null };
  expect(keepingPatch(options, ["zip", "country"])).toEqual({
    reading: { header_row: 0, columns: { zip: null, Country: { ...cleared, nulls: [] } } },
    types: { zip: "VARCHAR" },
  });
});

test("a column's correction adds to what is saved for it", () => {
  const saved = { columns: { Price: { decimal: "," as const } } };
  expect(withColumn({}, "price", { type: "DOUBLE" }, saved)).toEqual({
    columns: { price: { decimal: ",", type: "DOUBLE" } },
  });
  expect(ofColumn({}, "constructor")).toBeUndefined();
});

test("saving the settings clears what was removed", () => {
  const patch = readingPatch({ skip_rows: 1, columns: { zip: { type: "VARCHAR" } } }, { header_row: 2 });
  expect(patch.reading).toMatchObject({ skip_rows: null, header_row: 2, columns: { zip: null } });
});

test("a load is told of the saved options that it does not overrule", () => {
  const settings = {
    reading: { skip_footer: 1, skip_rows: 2, sheet: "Jan" },
    types: { zip: "VARCHAR", n: "DATE" },
  };
  const options = { skip_rows: 0, sheets: ["Feb"], columns: { N: { type: "DOUBLE" } } };
  expect(savedInWords(settings, options)).toEqual(["Rows to skip at the end: 1", "\u2068zip\u2069: Text"]);
});
