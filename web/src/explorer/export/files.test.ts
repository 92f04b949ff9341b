import { expect, test } from "vitest";
import { csvOf, workbookOf } from "./files";
import { cellOf, formatOf, marked } from "./sheet";

test.each<[unknown, string, string, string, unknown]>([
  [-1234.5, "DOUBLE", "-$1,235", "-1234.5", -1234.5],
  [1e-7, "DOUBLE", "0.00", "0.0000001", 1e-7],
  [31.5, "DOUBLE", "+3,150.0%", "3150.0%", 31.5],
  [1e15, "BIGINT", "", "1000000000000000", "1000000000000000"],
  ["-0.100000000000000000", "DECIMAL(38,18)", "", "-0.100000000000000000", -0.1],
  ["0.1234567890123456", "DECIMAL(38,16)", "", "0.1234567890123456", "0.1234567890123456"],
  ["-Infinity", "DOUBLE", "-Infinity", `"'-Infinity"`, "-Infinity"],
  ["-5", "VARCHAR", "-5", '"-5"', "-5"],
  ["-5+A1", "VARCHAR", "-5+A1", `"'-5+A1"`, "-5+A1"],
  ['@a "b",\nc', "VARCHAR", '@a "b",\nc', `"'@a ""b"",\nc"`, '@a "b",\nc'],
  [null, "BIGINT", "NULL", '"(NULL)"', "(NULL)"],
])("%s in a file", (value, type, shown, field, cell) => {
  const sheet = { columns: [{ label: "=a" }], rows: [[cellOf(value, type, shown)]] };
  expect(csvOf(sheet)).toBe(`\uFEFF"'=a"\r\n${field}\r\n`);
  expect(workbookOf(sheet, []).rows).toEqual([[cell]]);
});

test("no text can pass for a mark, or for another text", () => {
  const values = [null, "", "NULL", "All", "Total", "(NULL)", '"(NULL)"', "(empty)", "(All)"];
  const marks = values.map((value) => marked(value, String(value)));
  expect(new Set([...marks, "(All)"]).size).toBe(values.length + 1);
});

test("a format that the page would not apply is not exported", () => {
  expect(formatOf({ type: "BIGINT", format: "mmm yyyy" }, "0")).toBe("0");
  expect(formatOf({ type: "DECIMAL(9,2)" }, "#,##0")).toBe("#,##0.00");
});
