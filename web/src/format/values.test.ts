import { expect, test } from "vitest";
import { bytes, duration, exactPercent } from "./units";
import { compareValues, formatValue, placesFor } from "./values";

test.each([
  [
    "170141183460469231731687303715884105727",
    "HUGEINT",
    "170,141,183,460,469,231,731,687,303,715,884,105,727",
  ],
  ["-0.50", "DECIMAL(18,2)", "-0.50"],
  ["12345678901234567.89", "DECIMAL(38,2)", "12,345,678,901,234,567.89"],
  ["NaN", "DOUBLE", "NaN"],
  ["007", "VARCHAR", "007"],
  [1234.5, "DOUBLE", "1,234.5"],
])("%s as %s is %s", (value, type, text) => expect(formatValue(value, type)).toBe(text));

test("a small float among large ones does not read as zero", () => {
  expect(formatValue(0.0004, "DOUBLE", placesFor([1000.25, 0.0004]))).toBe("4E-4");
});

test("integers that are one float still sort by every digit", () => {
  const sorted = ["9007199254740993", 5, "9007199254740992"].sort((a, b) => compareValues(a, b, "BIGINT"));
  expect(sorted).toEqual([5, "9007199254740992", "9007199254740993"]);
});

test("a figure that rounds up moves to the next unit", () => {
  expect([bytes(999_999), duration(0.9999), duration(59.99)]).toEqual(["1 MB", "1 s", "1 min 0 s"]);
});

test("intervals sort by their length", () => {
  const sorted = ["-1 day", "-00:00:01.5", "09:00:00", "2 days", "100:00:00", "10 days", "1 month", "1 year"];
  expect(sorted.toReversed().sort((a, b) => compareValues(a, b, "INTERVAL"))).toEqual(sorted);
});

test("a confidence level is not rounded", () => {
  expect([0.95, 0.975, 0.999, 0.58].map(exactPercent)).toEqual(["95%", "97.5%", "99.9%", "58%"]);
});
