import { expect, test } from "vitest";
import type { Field } from "./fields";
import { boundFault, isEmptyRange, type Sign, sentBound, typedBound } from "./ranges";

const field = (type: string, zone?: string): Field => ({ name: "x", label: "x", type, zone });
const plain = field("TIMESTAMP");
const local = field("TIMESTAMP WITH TIME ZONE", "America/Los_Angeles");

test.each<[Field, Sign, string, string]>([
  [plain, "gte", "2025-03-31", "2025-03-31T00:00:00"],
  [plain, "lt", "2025-03-31", "2025-03-31T00:00:00"],
  [plain, "lte", "2025-03-31", "2025-03-31T23:59:59.999999999"],
  [plain, "gt", "2025-03-31 17:30", "2025-03-31T17:30:59.999999999"],
  [plain, "lte", "2025-03-31 17:30:05", "2025-03-31T17:30:05.999999999"],
  [plain, "lte", "2025-03-31 17:30:05.25", "2025-03-31T17:30:05.25"],
  [plain, "gte", "2025-03-31 00:00+02:00", "2025-03-31T00:00:00+02:00"],
  [local, "gte", "2025-03-09", "2025-03-09T00:00:00-08:00"],
  [local, "lte", "2025-03-09", "2025-03-09T23:59:59.999999999-07:00"],
  [field("TIMESTAMP WITH TIME ZONE", "Asia/Kolkata"), "gte", "2025-03-09", "2025-03-09T00:00:00+05:30"],
  [field("DATE"), "lte", "2025-03-31", "2025-03-31"],
])("%# a bound is sent whole, and comes back as it was typed", (field, sign, text, sent) => {
  expect(sentBound(field, { sign, text })).toBe(sent);
  expect(typedBound(field, sign, sent)).toBe(text);
});

test("a bound from the API keeps its meaning through the editor", () => {
  const again = (of: Field, sign: Sign, bound: string) =>
    sentBound(of, { sign, text: typedBound(of, sign, bound) });
  expect(again(plain, "lte", "2025-03-31")).toBe("2025-03-31T00:00:00.0");
  expect(again(local, "gte", "2025-03-31")).toBe("2025-03-31T00:00:00Z");
});

test.each([
  ["DOUBLE", "25%", /fraction/],
  ["DOUBLE", "1e999", /too large/],
  ["BIGINT", "1e38", /too large/],
  ["BIGINT", "$5", /separators/],
  ["BIGINT", "15e-1", /whole/],
  ["DECIMAL(9,2)", "0.125", /2 decimals/],
  ["TIMESTAMP", "31/03/2025", /2025-03-31/],
  ["TIMESTAMP", "2025-03-31 25:00", /17:30/],
  ["TIMESTAMP", "2025-02-30", /no 2025-02-30/],
])("%s refuses %s", (type, text, fault) => expect(boundFault(field(type), text, false)).toMatch(fault));

test("a bound may be written in any way that fits", () => {
  for (const text of ["-5", "1.0", "1.5e3"]) expect(boundFault(field("BIGINT"), text, false)).toBeUndefined();
  expect(boundFault(field("BIGINT"), "2.5", true)).toBeUndefined();
});

test("a range is empty only if nothing could pass", () => {
  const isEmpty = (of: Field, sign: Sign, low: string, high: string) =>
    isEmptyRange(of, { sign, text: low }, { sign: "lte", text: high });
  expect(isEmpty(plain, "gte", "2025-03-31", "2025-03-31")).toBe(false);
  expect(isEmpty(plain, "gt", "2025-03-31", "2025-03-31")).toBe(true);
  expect(isEmpty(field("BIGINT"), "gt", "9007199254740992", "9007199254740993")).toBe(false);
  expect(isEmpty(field("DOUBLE"), "gte", "10", "9.5")).toBe(true);
});
