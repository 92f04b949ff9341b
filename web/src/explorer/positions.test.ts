import { expect, onTestFinished, test, vi } from "vitest";
import { positions } from "./positions";

test("hours stay evenly spaced on the night that the clocks change", () => {
  vi.stubEnv("TZ", "America/New_York");
  onTestFinished(() => void vi.unstubAllEnvs());
  const hours = [1, 2, 3].map((hour) => [`2025-03-09T0${hour}:00:00`]);
  expect(positions(hours, "TIMESTAMP")).toEqual([1, 2, 3].map((hour) => Date.UTC(2025, 2, 9, hour)));
});

test("numbers keep their distances, unless a NULL is among them", () => {
  expect(positions([[1], ["10"]], "BIGINT")).toEqual([1, 10]);
  expect(positions([[1], [10], [null]], "BIGINT")).toEqual([0, 1, 2]);
});
