/** Which change the explorer can explain, and the steps of its waterfall. */

import { sum } from "d3-array";
import type { Scalar, Schemas } from "../api/types";
import { narrowedFloat } from "../format/floats";
import { difference, magnitude } from "../format/values";
import { addDays, moved } from "../time/days";
import { readDuration } from "../time/levels";
import { comparisonOf } from "./comparison";
import { grainOf, spanInWords, spanOf, withRange } from "./dates";
import { fieldOf, type Shape, valueText } from "./fields";
import type { Answer } from "./pivotQuery";
import type { View } from "./view";

/** With no `points`, it is the view's comparison that is explained. */
export type Explained = { measure: string; points?: [Scalar, Scalar] };

export type Sides = Pick<Schemas["ExplainRequest"], "before" | "after" | "where"> & {
  names: [string, string];
};

export type Step = {
  names: string[];
  from: number;
  to: number;
  size: number;
  segment?: Schemas["ExplainedSegment"];
};

/** The dimension whose values are the points of the view's trend. */
export const trendOf = (view: View, cube: Shape) => grainOf(view, cube) ?? view.rows.dimensions[0];

/** In the order of the answer, which is the dimension's own. A total has NULL there, and is no point. */
export function pointsOf({ columns, rows }: Answer, dimension?: string): Scalar[] {
  const at = columns.findIndex(({ name }) => name === dimension);
  const values = at < 0 ? [] : rows.map((row) => row[at] as Scalar).filter((value) => value !== null);
  return [...new Set(values)];
}

export function sidesOf(view: View, cube: Shape, points?: Explained["points"]): Sides | undefined {
  const trend = trendOf(view, cube);
  if (points && trend) {
    const [before, after] = points;
    const name = (point: Scalar) => valueText(fieldOf(cube, trend), point);
    const names: Sides["names"] = [name(before), name(after)];
    return { before: { [trend]: [before] }, after: { [trend]: [after] }, where: view.where, names };
  }
  const shift = readDuration(comparisonOf(view, cube)?.shift ?? "");
  const { from, to: end } = spanOf(view, cube);
  // As in a slice, the period ends no later than the cube's last day.
  const to = [end, cube.time?.last_day].flatMap((day) => day ?? []).sort()[0];
  if (!shift || !from || !to) return undefined;
  const back = (day: string) => moved(day, { ...shift, count: -shift.count });
  const earlier = { from: back(from), to: addDays(back(addDays(to, 1)), -1) };
  return {
    before: { day: { gte: earlier.from, lte: earlier.to } },
    after: { day: { gte: from, lte: to } },
    where: withRange(view.where, cube),
    names: [spanInWords(earlier), spanInWords({ from, to })],
  };
}

/** From the figure before, through each segment's excess and then all that is left, to the figure after. */
export function stepsOf(found: Schemas["Explanation"], cube: Shape): Step[] {
  let level = magnitude(found.before) ?? 0;
  const steps = found.segments.map((segment): Step => {
    const names = Object.entries(segment.where)
      .map(([dimension, value]) => [fieldOf(cube, dimension), value] as const)
      .map(([field, value]) => `${field.label} ${valueText(field, narrowedFloat(value, field.type))}`);
    const from = level;
    level += segment.excess;
    return { names, from, to: level, size: segment.excess, segment };
  });
  const change = difference(found.after ?? 0, found.before ?? 0);
  const rest = change - sum(steps, ({ size }) => size);
  // What the floats' rounding leaves is no change.
  const size = Math.abs(rest) > 1e-12 * Math.abs(change) ? rest : 0;
  return [...steps, { names: [], from: level, to: magnitude(found.after) ?? 0, size }];
}
