/** Comparing with an earlier period. The server works out both the earlier figure and the change. */

import type { SliceRequest } from "../api/types";
import { sqlName, unusedName } from "../format/quoting";
import { isNumeric } from "../format/values";
import { addDays, daysBetween, monthsBetween } from "../time/days";
import { type Duration, type Level, levelInWords, readDuration, stepOf, writeDuration } from "../time/levels";
import { grainOf, spanOf, timeFilters } from "./dates";
import { fieldOf, type Shape } from "./fields";
import { asRelative } from "./filters";
import type { View } from "./view";

export type Comparison = {
  shift: string;
  /** Whether the date range has a first day. */
  hasStart: boolean;
  /** For each measure that is a number, the names of its two added ones. */
  added: { of: string; previous: string; change: string }[];
};

type Choice = { compare: NonNullable<View["compare"]>; title: string; shift: string };

/** Those that make sense for the view. With no grain and no range, there is no period to move. */
export function comparisonsFor(view: View, cube: Shape): Choice[] {
  const grain = grainOf(view, cube);
  const length = lengthOfRange(view, cube);
  const choices: Choice[] = [];
  const offer = (compare: Choice["compare"], title: string, shift: Duration) =>
    choices.push({ compare, title, shift: writeDuration(shift) });
  if (grain) offer("grain", `Previous ${grain === "hour" ? "day" : levelInWords(grain)}`, stepOf(grain));
  if (length) offer("period", `Previous period (${writeDuration(length)})`, length);
  // A year of whole weeks sets each week against a week.
  if (grain === "week") offer("year", "Previous year (52 weeks)", stepOf("week", 52));
  else if (grain || spanOf(view, cube).from) offer("year", "Previous year", stepOf("year"));
  return choices;
}

function lengthOfRange(view: View, cube: Shape): Duration | undefined {
  const relative = timeFilters(view, cube).length === 1 ? asRelative(view.where.day) : undefined;
  if (relative) return relative.this ? stepOf(relative.this as Level) : readDuration(relative.last ?? "");
  const { from, to } = spanOf(view, cube);
  if (!from || !to || from > to) return undefined;
  const end = addDays(to, 1);
  return from.endsWith("-01") && end.endsWith("-01")
    ? { count: monthsBetween(from, end), unit: "month" }
    : { count: daysBetween(from, end), unit: "day" };
}

export function comparisonOf(view: View, cube: Shape): Comparison | undefined {
  const shift =
    view.compare && comparisonsFor(view, cube).find(({ compare }) => compare === view.compare)?.shift;
  if (!shift) return undefined;
  const taken = [...cube.dimensions, ...cube.measures].map(({ name }) => name);
  const added = view.measures
    .filter((name) => isNumeric(fieldOf(cube, name).type))
    .map((of) => ({
      of,
      previous: unusedName(`${of} (previous)`, taken),
      change: unusedName(`${of} (change)`, taken),
    }));
  return { shift, hasStart: !!spanOf(view, cube).from, added };
}

/** The slice's measures, each followed by those that compare it. */
export function compared(
  measures: string[],
  { shift, added }: Comparison,
): Pick<SliceRequest, "measures" | "define"> {
  const define = added.flatMap(({ of, previous, change }) => {
    const [now, before] = [of, previous].map((name) => `CAST(${sqlName(name)} AS DOUBLE)`);
    // Over the size of the earlier figure, so that a smaller loss is a rise.
    return [
      [previous, { of, shift }],
      [change, `(${now} - ${before}) / nullif(abs(${before}), 0)`],
    ];
  });
  return {
    measures: measures.flatMap((name) => [
      name,
      ...added.flatMap(({ of, previous, change }) => (of === name ? [previous, change] : [])),
    ]),
    define: Object.fromEntries(define),
  };
}
