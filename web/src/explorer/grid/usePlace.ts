/** The user's place in the grid is a row and a column by name, so that it outlasts those that an update adds. */

import { sum } from "d3-array";
import { type RefObject, useLayoutEffect, useMemo, useRef, useState } from "react";
import { type GridColumn, type GridLayout, ROW_HEIGHT } from "../gridLayout";
import type { Heading, Pivot } from "../pivot";
import { sortInForce } from "../ranking";
import { keyOf, type View } from "../view";
import type { Place } from "./actions";

const rowKey = (row?: Heading) => row && keyOf(row.path);
const columnKey = (column?: GridColumn) => column && keyOf([column.measure.name, ...column.heading.path]);

/** Where the one with this key is now. If it has gone, whatever took its position stands in. */
function refound<T>(
  all: T[],
  key: (each?: T) => string | undefined,
  wanted: string | undefined,
  was: number,
) {
  if (wanted === undefined || key(all[was]) === wanted) return was;
  const now = all.findIndex((each) => key(each) === wanted);
  return now < 0 ? was : now;
}

function inside({ rows, columns, levels }: GridLayout, { row, column }: Place): Place {
  return {
    row: Math.max(-1 - levels, Math.min(row, rows.length - 1)),
    column: Math.max(-1, Math.min(column, columns.length - 1)),
  };
}

export function useCursor(layout: GridLayout): [Place, (to: Place) => Place] {
  const [wanted, setWanted] = useState<Place & { keys?: (string | undefined)[] }>({ row: 0, column: -1 });
  const current = useMemo(
    () =>
      inside(layout, {
        row: refound(layout.rows, rowKey, wanted.keys?.[0], wanted.row),
        column: refound(layout.columns, columnKey, wanted.keys?.[1], wanted.column),
      }),
    [layout, wanted],
  );
  const moveTo = (to: Place) => {
    const place = inside(layout, to);
    setWanted({ ...place, keys: [rowKey(layout.rows[place.row]), columnKey(layout.columns[place.column])] });
    return place;
  };
  return [current, moveTo];
}

/** Keeps the first row and column in sight where they are when a new version of the same view arrives. */
export function useScrollAnchor(
  scroller: RefObject<HTMLElement | null>,
  pivot: Pivot,
  layout: GridLayout,
  view: View,
) {
  const drawn = useRef({ pivot, layout });
  useLayoutEffect(() => {
    const [grid, before] = [scroller.current, drawn.current];
    drawn.current = { pivot, layout };
    const [was, now] = [before.pivot.answer, pivot.answer];
    if (!grid || was === now || JSON.stringify(was.query) !== JSON.stringify(now.query)) return;
    // In a ranking the first row may have moved far, and the reader was looking at these ranks.
    if (grid.scrollTop && !sortInForce(view)) {
      const first = Math.floor(grid.scrollTop / ROW_HEIGHT);
      grid.scrollTop +=
        (refound(layout.rows, rowKey, rowKey(before.layout.rows[first]), first) - first) * ROW_HEIGHT;
    }
    if (grid.scrollLeft) {
      const { columns } = before.layout;
      let end = 0;
      const first = columns.findIndex(({ width }) => {
        end += width;
        return end > grid.scrollLeft;
      });
      const start = (all: GridColumn[], position: number) =>
        sum(all.slice(0, position), ({ width }) => width);
      const moved = refound(layout.columns, columnKey, columnKey(columns[first]), first);
      grid.scrollLeft += start(layout.columns, moved) - start(columns, first);
    }
  });
}
