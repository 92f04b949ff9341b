import { expect, test } from "vitest";
import { narrowedFloat } from "./floats";
import { bytes, duration, exactPercent, shortened, tickText } from "./units";
import { compareValues, difference, formatValue, placesFor, plainText } from "./values";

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
  [1e-7, "DOUBLE", "0.0000001"],
  [-1.44449e-6, "DOUBLE", "-0.00000144"],
  [0.1 + 0.2 - 0.3, "DOUBLE", "5.551E-17"],
  [-0, "DOUBLE", "0"],
  [Math.fround(1234567.9), "FLOAT", "1,234,567.9"],
])("%s as %s is %s", (value, type, text) => expect(formatValue(value, type)).toBe(text));

test("a small float among large ones does not read as zero", () => {
  expect(formatValue(0.0004, "DOUBLE", placesFor([1000.25, 0.0004]))).toBe("0.0004");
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

test("a small value keeps every digit, with no exponent", () => {
  expect([1e-7, -1.2345e-10, 1e-300].map(plainText)).toEqual(["0.0000001", "-0.00000000012345", "1e-300"]);
});

test("a FLOAT loses the digits that widening gave it, and a DOUBLE none", () => {
  const meant = [0.1, 19.99, 1e-7, 3.4e38, 16777216, 1.0000001];
  expect(narrowedFloat(meant.map(Math.fround), "FLOAT[]")).toEqual(meant);
  expect(narrowedFloat(Math.fround(0.1), "DOUBLE")).toBe(0.10000000149011612);
});

test("a small change of a huge figure is kept", () => {
  expect([
    difference("100000000000000000000005", "100000000000000000000000"),
    difference("0.30", "-0.1"),
    difference(1e-7, 0),
  ]).toEqual([5, 0.4, 1e-7]);
});

test("a tick is short at any size", () => {
  const ticks = [0, 0.07 * 100, -1500, 2.5e14, 1e21, 0.002, 2e-7, 5e-30];
  expect(ticks.map(tickText)).toEqual(["0", "7", "-1.5K", "250T", "1E21", "0.002", "0.0000002", "5E-30"]);
});

test("a name is never cut inside a character", () => expect(shortened("🙂🙂🙂🙂", 2)).toBe("🙂…"));
