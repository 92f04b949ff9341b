import { expect, test } from "vitest";
import { slantedNames, ticksOf } from "./ticks";

const never = () => false;

test("a long name takes two lines of the room that it has, inside the chart", () => {
  const ticks = ticksOf(["The Royal Society of Arts and Commerce", "Ulm"], [40, 290], 300, never);
  expect(ticks.map(({ lines }) => lines)).toEqual([["The Royal Society of", "Arts and Commerce"], ["Ulm"]]);
  expect(ticks[0]?.x).toBeGreaterThan(60);
});

test("categories are slanted only if some would have no name", () => {
  const slanted = (count: number) => {
    const names = Array.from({ length: count }, (_, n) => `Department ${n}`);
    const xs = names.map((_, n) => 80 + (n * 400) / count);
    return slantedNames(names, xs, ticksOf(names, xs, 500, never))?.length;
  };
  expect([3, 12, 200].map(slanted)).toEqual([undefined, 12, undefined]);
});
