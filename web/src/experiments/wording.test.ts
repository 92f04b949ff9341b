import { expect, test } from "vitest";
import { parseSplit, plannedSplit, signed } from "./wording";

test("a small lift does not read as nothing", () => {
  expect([1, -0.0123, 0.00034, 0].map(signed)).toEqual(["+100.0%", "−1.2%", "+0.034%", "+0.0%"]);
});

test("a planned split is read and written", () => {
  expect(parseSplit("off 90, new page 10%")).toEqual({ off: 90, "new page": 10 });
  expect(parseSplit("90/10")).toBeUndefined();
  expect(plannedSplit(["off", "on"], { on: 0.1, off: 0.9 })).toBe("90/10");
});
