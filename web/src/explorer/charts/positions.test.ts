import { expect, onTestFinished, test, vi } from "vitest";
import { positions } from "./positions";

test("hours stay evenly spaced on the night that the clocks change", () => {
  vi.stubEnv("TZ", "America/New_York");
  onTestFinished(() => void vi.unstubAllEnvs());
  const hours = [1, 2, 3].map((hour) => [`2025-03-09T0${hour}:00:00`]);
  expect(positions(hours, ["TIMESTAMP"])).toEqual([1, 2, 3].map((hour) => Date.UTC(2025, 2, 9, hour)));
});

test("numbers keep their distances beside those that have no place", () => {
  expect(positions([["-Infinity"], [1], ["10"], ["NaN"], [null]], ["DOUBLE"])).toEqual([
    undefined,
    1,
    10,
    undefined,
    undefined,
  ]);
});

test("days keep their distances under their years, but not under countries", () => {
  const under = (a: string | number, b: string | number) => [
    [a, "1970-01-01"],
    [a, "1970-01-04"],
    [b, "1970-01-02"],
  ];
  expect(positions([...under(1970, 1970).slice(0, 2), [null, null]], ["INTEGER", "DATE"])).toEqual([
    0,
    3 * 86_400_000,
    undefined,
  ]);
  expect(positions(under("de", "fr"), ["VARCHAR", "DATE"])).toEqual([0, 1, 2]);
});

test("NULL is a category like any other", () =>
  expect(positions([["a"], [null]], ["VARCHAR"])).toEqual([0, 1]));
