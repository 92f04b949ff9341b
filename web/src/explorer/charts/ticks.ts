/** The names under a trend's axis. */

import { shortened } from "../../format/units";

const LETTER_WIDTH = 6.5;
const GAP = 16;
const FEWEST_LETTERS = 12;
const MOST_LINES = 2;
const LEAST_SLANTED_SPACING = 15;
export const UPRIGHT_HEIGHT = 36;
export const SLANTED_HEIGHT = 100;

export type Tick = { position: number; x: number; lines: string[] };

/**
 * As many as fit between 0 and `width` without touching. Those that `isApart` come first, since nothing else says
 * what they are. A name takes up to two lines of the room between its neighbours.
 */
export function ticksOf(
  names: string[],
  xs: number[],
  width: number,
  isApart: (position: number) => boolean,
): Tick[] {
  const letters = Math.max(Math.floor((width / names.length - GAP) / LETTER_WIDTH), FEWEST_LETTERS);
  const taken: (Tick & { half: number })[] = [];
  const positions = [...names.keys()];
  for (const position of [...positions.filter(isApart), ...positions.filter((each) => !isApart(each))]) {
    const lines = wrapped(names[position] ?? "", letters);
    const half = (Math.max(...lines.map((line) => line.length)) * LETTER_WIDTH) / 2;
    const x = Math.max(half, Math.min(xs[position] ?? 0, width - half));
    if (taken.every((tick) => Math.abs(tick.x - x) >= tick.half + half + GAP))
      taken.push({ position, x, lines, half });
  }
  return taken;
}

/**
 * A date between two names can be guessed, but a category cannot. So categories that do not all fit upright are
 * slanted, if there is room for that. Each ends under its point, and is cut where it would leave the chart.
 */
export function slantedNames(names: string[], xs: number[], upright: Tick[]): string[] | undefined {
  const spacing = (xs[1] ?? Infinity) - (xs[0] ?? 0);
  if (upright.length === names.length || spacing < LEAST_SLANTED_SPACING) return undefined;
  const letters = (room: number) => Math.floor(room / (LETTER_WIDTH * Math.SQRT1_2));
  return names.map((name, position) =>
    shortened(name, letters(Math.min(xs[position] ?? 0, SLANTED_HEIGHT - 16))),
  );
}

function wrapped(text: string, letters: number, lines = MOST_LINES): string[] {
  if (text.length <= letters || lines === 1) return [shortened(text, letters)];
  const pause = Math.max(text.lastIndexOf(" ", letters), /^\d{4}-\d\d-\d\dT/.test(text) ? 10 : -1);
  const first = pause > 0 ? text.slice(0, pause) : [...text].slice(0, letters).join("");
  return [first, ...wrapped(text.slice(first.length + Number(pause > 0)), letters, lines - 1)];
}
