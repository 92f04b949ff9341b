/** Retention: of those counted in a period, how many are counted again in each later one. */

import type { Slice, SliceRequest } from "../api/types";
import { sqlName, unusedName } from "../format/quoting";
import { capitalised, percent } from "../format/units";
import { formatValue, magnitude } from "../format/values";
import { dayInWords, moved, periodEnd, periodInWords, periodStart } from "../time/days";
import { type Level, levelInWords, stepOf, writeDuration } from "../time/levels";
import { grainOf, spanOf, withRange } from "./dates";
import { own, type Shape } from "./fields";
import type { View } from "./view";

export const MOST_COHORTS = 60;
const MOST_STEPS = 12;

export type CohortQuery = {
  measure: string;
  grain: Level;
  /** The first day of each period. */
  periods: string[];
  steps: number;
  hasEarlier: boolean;
  /** The last period, if the cube's rows stop before its end. */
  unfinished?: string;
  request: SliceRequest;
};

/** `of` is how many could have returned. */
export type Retained = { period: string; count: unknown; of: unknown; share: unknown };
export type Cohort = { period: string; size: unknown; later: Retained[] };

export const distinctCounts = (cube: Shape) =>
  cube.time
    ? cube.measures
        .map(({ name }) => name)
        .filter((name) => own(cube.details, name)?.kind === "distinct_count")
    : [];

export function cohortGrain(view: View, cube: Shape): Level {
  const grain = grainOf(view, cube) ?? "month";
  return grain === "hour" ? "day" : grain;
}

export function cohortMeasure(view: View, cube: Shape): string {
  const counts = distinctCounts(cube);
  return view.measures.find((name) => counts.includes(name)) ?? counts[0] ?? "";
}

/** Undefined if the cube has no rows in the view's range. */
export function cohortQueryOf(view: View, cube: Shape): CohortQuery | undefined {
  const { time } = cube;
  if (!time?.first_day || !time.last_day) return undefined;
  const [grain, measure, span] = [cohortGrain(view, cube), cohortMeasure(view, cube), spanOf(view, cube)];
  const from = span.from && span.from > time.first_day ? span.from : time.first_day;
  const to = span.to && span.to < time.last_day ? span.to : time.last_day;
  if (from > to) return undefined;

  // A cohort is a whole period, or it would not be the one that later periods look back to.
  const [first, last] = [periodStart(from, grain, time), periodStart(to, grain, time)];
  const periods = Array.from({ length: MOST_COHORTS }, (_, back) => moved(last, stepOf(grain, -back)))
    .filter((period) => period >= first)
    .reverse();
  const end = periodEnd(last, grain, time);
  const steps = Math.min(periods.length - 1, MOST_STEPS);

  const where = withRange(view.where, cube, { gte: periods[0], lte: end });
  const request = { ...retention(view, cube, steps), where };
  const unfinished = end > time.last_day ? last : undefined;
  return { measure, grain, periods, steps, hasEarlier: periods[0] !== first, unfinished, request };
}

/** For a saved view. It names no dates of its own, so that its result moves on with the cube. */
export function savedCohorts(view: View, cube: Shape): SliceRequest {
  return { ...retention(view, cube, MOST_STEPS), where: view.where, as_of: view.asOf };
}

function retention(view: View, cube: Shape, steps: number): SliceRequest {
  const [grain, measure] = [cohortGrain(view, cube), cohortMeasure(view, cube)];
  const taken = [...cube.dimensions, ...cube.measures].map(({ name }) => name);
  const define = Array.from({ length: steps }, (_, step) => {
    const back = writeDuration(stepOf(grain, step + 1));
    const [count = "", of = "", share = ""] = ["returned after", "counted before", "share after"].map(
      (name) => unusedName(`${name} ${back}`, taken),
    );
    return [
      [count, { of: measure, returning: back }],
      [of, { of: measure, shift: back }],
      [share, `${sqlName(count)} / nullif(${sqlName(of)}, 0)`],
    ] as const;
  }).flat();
  return {
    by: [grain],
    measures: [measure, ...define.map(([name]) => name)],
    define: Object.fromEntries(define),
    fill: true,
  };
}

/** The server gives each period with those that it looks back to. A cohort's figures lie along a diagonal of that. */
export function cohortsOf({ periods, steps }: CohortQuery, rows: Slice["rows"]): Cohort[] {
  const byPeriod = new Map(rows.map((row) => [row[0], row]));
  return periods.map((period, position) => ({
    period,
    size: byPeriod.get(period)?.[1],
    later: periods.slice(position + 1, position + 1 + steps).map((later, step) => {
      const [count, of, share] = byPeriod.get(later)?.slice(2 + 3 * step) ?? [];
      return { period: later, count, of, share };
    }),
  }));
}

export const cohortName = ({ grain, unfinished }: CohortQuery, period: string) =>
  periodInWords(period, grain) + (period === unfinished ? "*" : "");

export function stepNames({ grain, steps }: CohortQuery): string[] {
  const unit = capitalised(levelInWords(grain).replace("fiscal ", ""));
  return Array.from({ length: steps }, (_, step) => `${unit} ${step + 1}`);
}

export const retainedText = ({ count, share }: Retained, counts: boolean) =>
  counts ? formatValue(count, "BIGINT") : percent(magnitude(share) ?? 0, 1);

export const unfinishedNote = ({ grain }: CohortQuery, { time }: Shape) =>
  `The cube's rows stop on ${dayInWords(time?.last_day ?? "")}, so these follow only the same days of each cohort's ${levelInWords(grain)}.`;
