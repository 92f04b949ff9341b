import { expect, test } from "vitest";
import { hourInWords, isDay, moved, periodEnd, periodInWords, periodStart } from "./days";
import type { Level } from "./levels";

const calendar = { week_start: "sunday", fiscal_year_start: 2 };

test.each<[string, Level, string, string]>([
  ["2024-02-29", "day", "2024-02-29", "2024-02-29"],
  ["2025-01-01", "week", "2024-12-29", "2025-01-04"],
  ["2024-12-29", "week", "2024-12-29", "2025-01-04"],
  ["2024-02-10", "month", "2024-02-01", "2024-02-29"],
  ["2024-12-31", "quarter", "2024-10-01", "2024-12-31"],
  ["2025-01-31", "fiscal_quarter", "2024-11-01", "2025-01-31"],
  ["2025-01-31", "fiscal_year", "2024-02-01", "2025-01-31"],
  ["2025-01-31", "year", "2025-01-01", "2025-12-31"],
])("%s is in the %s from %s to %s", (day, level, start, end) => {
  expect([periodStart(day, level, calendar), periodEnd(day, level, calendar)]).toEqual([start, end]);
});

test("a month before the 31st is the last day of a shorter month", () => {
  expect(moved("2024-03-31", { count: -1, unit: "month" })).toBe("2024-02-29");
  expect(moved("2024-02-29", { count: -1, unit: "year" })).toBe("2023-02-28");
});

test("a day must be in the calendar", () => {
  expect(["2024-02-29", "2025-02-29", "2025-13-01", "soon", null].filter(isDay)).toEqual(["2024-02-29"]);
});

test.each<[Level, string]>([
  ["month", "Nov 2024"],
  ["quarter", "Q4 2024"],
  ["fiscal_quarter", "Nov 2024 – Jan 2025"],
  ["year", "2024"],
])("a %s has a name", (level, name) => expect(periodInWords("2024-11-01", level)).toBe(name));

test("an hour is shown in the cube's zone, and one that comes twice has two names", () => {
  const hours = ["2025-11-02T08:00:00Z", "2025-11-02T09:00:00+00:00"];
  expect(hours.map((hour) => hourInWords(hour, { zone: "America/Los_Angeles" }))).toEqual([
    "2025-11-02 01:00 GMT−7",
    "2025-11-02 01:00 GMT−8",
  ]);
  expect(hourInWords("2025-03-01T18:30:00Z", { zone: "Asia/Kolkata" })).toBe("2025-03-02 00:00 GMT+5:30");
});
