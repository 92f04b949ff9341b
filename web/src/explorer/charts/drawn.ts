/** Which rows and columns the charts draw, when a view has more than fit. */

import { max, sort } from "d3-array";
import { count } from "../../format/units";
import { isNumeric, isTemporal, magnitude } from "../../format/values";
import { SERIES } from "../../ui/Chart";
import { type Heading, innermost, type Measure, type Pivot, rowOrder, unfolded } from "../pivot";
import { sortInForce } from "../ranking";
import type { View } from "../view";

const MOST = { bars: 60, lines: 5000 };

export type Drawn = { measures: Measure[]; rows: Heading[]; series: Heading[]; notes: string[] };

export function drawnOf(pivot: Pivot, view: View, kind: keyof typeof MOST): Drawn | undefined {
  const measures = pivot.measures.filter(({ type, role }) => isNumeric(type) && !role);
  const sorted = sortInForce(view);
  const measure = measures.find(({ name }) => name === sorted?.measure) ?? measures[0];
  if (!measure) return undefined;
  const sizeAt = (row: Heading, column: Heading) => {
    const value = magnitude(row.cells.get(column)?.[measure.position]);
    return value === undefined ? undefined : Math.abs(value);
  };
  const notes: string[] = [];
  const order = kind === "bars" ? rowOrder(pivot, sorted, view.share) : undefined;
  const columns = innermost(unfolded(pivot.columns, view.columns));
  const all = innermost(unfolded(pivot.rows, view.rows, order));
  const most = MOST[kind];
  let rows = all;
  if (all.length > most) {
    const some = `${count(most)} of ${count(all.length)} rows`;
    const [first] = pivot.rows.fields;
    if (!order && first && isTemporal(first.type)) {
      rows = all.slice(-most);
      notes.push(`The last ${some}.`);
    } else if (order || kind === "lines") {
      rows = all.slice(0, most);
      notes.push(`The first ${some}.`);
    } else {
      rows = largest(
        all,
        most,
        (row) => sizeAt(row, pivot.columns) ?? max(columns, (each) => sizeAt(row, each)),
      );
      notes.push(`The largest ${some}, by ${measure.label}.`);
    }
  }
  if (columns.length <= SERIES) return { measures, rows, series: columns, notes };
  // A filter on a measure may hide a total, and under Top N a large column may have nothing to draw.
  const series = largest(columns, SERIES, (column) => {
    const peak = max(rows, (row) => sizeAt(row, column));
    return peak === undefined ? undefined : (sizeAt(pivot.rows, column) ?? peak);
  });
  notes.push(`The largest ${SERIES} of ${count(columns.length)} columns, by ${measure.label}.`);
  return { measures, rows, series, notes };
}

/** They keep their own order, so that colours stay put as the sizes change. */
function largest(all: Heading[], most: number, size: (each: Heading) => number | undefined): Heading[] {
  const kept = new Set(sort(all, (each) => -(size(each) ?? -1)).slice(0, most));
  return all.filter((each) => kept.has(each));
}
