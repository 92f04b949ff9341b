import { expect, test } from "vitest";
import { inPattern } from "./patterns";

test.each([
  ["$#,##0", "-1234.50", "DECIMAL(18,2)", "-$1,235"],
  ["0.0%", 0.1234, "DOUBLE", "12.3%"],
  ["00000", 2134, "INTEGER", "02134"],
  ["mmm yyyy", "2025-03-01", "DATE", "Mar 2025"],
])("%s shows %s", (pattern, value, type, text) => expect(inPattern(pattern, value, type)).toBe(text));

test.each([
  ["more digits than a float holds", "#,##0", "9007199254740993", "BIGINT"],
  ["cents that a float would lose", "0.00", "90071992547409.93", "DECIMAL(18,2)"],
  ["text that looks like a number", "#,##0", "02134", "VARCHAR"],
  ["a number as a date", "yyyy", 2025, "INTEGER"],
  ["NULL", "0", null, "INTEGER"],
  ["NaN", "0", "NaN", "DOUBLE"],
  ["an open quote", '0"', 1, "INTEGER"],
])("a pattern is passed over for %s", (_, pattern, value, type) => {
  expect(inPattern(pattern, value, type)).toBeUndefined();
});
