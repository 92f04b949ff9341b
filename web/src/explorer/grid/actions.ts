/** What a click or a key does at a place in the grid. */

import type { KeyboardEvent } from "react";
import type { GridColumn, GridLayout } from "../gridLayout";
import type { Heading } from "../pivot";
import { sortInForce } from "../ranking";
import { type Axis, keyOf, narrowed, toggle, type View } from "../view";

/** Row -1 names the measures, and the rows above it are the column levels. Column -1 holds the labels. */
export type Place = { row: number; column: number };
export type Action = "choose" | "fold" | "rows";

export const idOf = ({ row, column }: Place) => `cell_${row}_${column}`;

export function placeOf(target: Element): Place | undefined {
  const [, row, column] = target.closest("[id^=cell_]")?.id.split("_") ?? [];
  return row ? { row: Number(row), column: Number(column) } : undefined;
}

export function stepFor(
  { key, ctrlKey, metaKey, altKey }: KeyboardEvent,
  page: number,
): [number, number] | undefined {
  const far = ctrlKey || metaKey ? Infinity : 0;
  const steps: Record<string, [number, number]> = {
    ArrowUp: [-1, 0],
    ArrowDown: [1, 0],
    ArrowLeft: [0, -1],
    ArrowRight: [0, 1],
    PageUp: [-page, 0],
    PageDown: [page, 0],
    Home: [-far, -Infinity],
    End: [far, Infinity],
  };
  return altKey ? undefined : steps[key];
}

export function changesAt(
  view: View,
  layout: GridLayout,
  place: Place,
  action: Action,
): Partial<View> | undefined {
  const [row, column] = [layout.rows[place.row], layout.columns[place.column]];
  if (place.row === -1) return column || !view.top ? { sort: column && nextSort(view, column) } : undefined;
  const rowPath = row?.path ?? [];
  const columnPath = column?.heading.path.slice(0, row ? undefined : place.row + layout.levels + 2) ?? [];
  if (action === "rows") return { rowsOf: narrowed(view, rowPath, columnPath) };
  if (action === "choose") {
    return rowPath.length || columnPath.length ? { where: narrowed(view, rowPath, columnPath) } : undefined;
  }
  if (row) return canFold(view.rows, row) ? { rows: toggle(view.rows, rowPath) } : undefined;
  return canFold(view.columns, { path: columnPath })
    ? { columns: toggle(view.columns, columnPath) }
    : undefined;
}

export function sortOf(view: View, { heading, measure }: GridColumn) {
  const sort = sortInForce(view);
  if (sort?.measure !== measure.name || keyOf(sort.column) !== keyOf(heading.path)) return undefined;
  return sort.descending ? "descending" : "ascending";
}

/** Top N keeps its rows by the sort, so there the sort turns round and is never cleared. */
function nextSort(view: View, column: GridColumn): View["sort"] {
  const now = sortOf(view, column);
  return now === "ascending" && !view.top
    ? undefined
    : { measure: column.measure.name, column: column.heading.path, descending: now !== "descending" };
}

export function canFold(axis: Axis, { path }: Pick<Heading, "path">): boolean {
  return path.length > 0 && path.length < axis.dimensions.length;
}
