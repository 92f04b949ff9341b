import { expect, test } from "vitest";
import { placed } from "./placement";

const at = (x: number, y: number) =>
  placed({ left: x, right: x, top: y, bottom: y }, { width: 300, height: 100 }, { width: 390, height: 800 });

test("a tooltip stays whole on a phone", () => {
  expect([at(195, 400), at(5, 400), at(385, 20)]).toEqual([
    { left: 45, top: 294 },
    { left: 6, top: 294 },
    { left: 84, top: 26 },
  ]);
});

test("it hides while its anchor is scrolled away", () => expect(at(100, -40)).toBeUndefined());
