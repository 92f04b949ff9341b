/** The rows and columns of the grid, with their sizes and shading. */

import { isNumeric, magnitude, plainText } from "../format/values";
import {
  figure,
  figureText,
  type Heading,
  isBrokenDown,
  isOutOfScale,
  type Measure,
  type Pivot,
  rowOrder,
  unfolded,
} from "./pivot";
import { sortInForce } from "./ranking";
import type { View } from "./view";

export const ROW_HEIGHT = 30;
export const INDENT = 18;

const LETTER_WIDTH = 7.6;
/** What the button that opens a cell's rows takes beyond the padding. */
const BUTTON_WIDTH = 10;
const MOST_FOR_A_NAME = 220;

export type GridColumn = { heading: Heading; measure: Measure; width: number; isTotal: boolean };
export type GridLayout = ReturnType<typeof gridLayout>;

export function gridLayout(pivot: Pivot, view: View) {
  const rows = unfolded(pivot.rows, view.rows, rowOrder(pivot, sortInForce(view), view.share));
  const headings = unfolded(pivot.columns, view.columns);
  const letters = pivot.measures.map((measure) => longestFigure(pivot, rows, measure, view.share));
  const columns = headings.flatMap((heading, position) => {
    const isTotal = isBrokenDown(headings, position);
    const titleWidth = (heading.text.length * LETTER_WIDTH + 44) / pivot.measures.length;
    return pivot.measures.map((measure, which): GridColumn => {
      const fitting = Math.max(
        (letters[which] ?? 0) * 8.2 + 24 + BUTTON_WIDTH,
        Math.min(measure.label.length * LETTER_WIDTH + 42, MOST_FOR_A_NAME),
      );
      return {
        heading,
        measure,
        isTotal,
        width: Math.round(Math.max(fitting, Math.min(titleWidth, MOST_FOR_A_NAME), 72)),
      };
    });
  });
  const rowTitle = pivot.rows.fields.map(({ label }) => label).join(" / ");
  const labelWidth = rows.reduce(
    (most, row) => Math.max(most, row.text.length * LETTER_WIDTH + row.path.length * INDENT + 36),
    rowTitle.length * LETTER_WIDTH + 32,
  );
  return {
    rows,
    columns,
    rowTitle,
    levels: headings.reduce((most, { path }) => Math.max(most, path.length), 0),
    labelWidth: Math.round(Math.min(Math.max(labelWidth, 160), 300)),
    shade: view.heat ? shading(pivot, rows, columns, view.share) : undefined,
  };
}

/** No figure is ever cut short. Among plain numbers, the longest text is that of the largest or the smallest. */
function longestFigure(pivot: Pivot, rows: Heading[], measure: Measure, share: View["share"]): number {
  let [low, high, longest, least] = [0, 0, "", share === "none" ? 0 : 8];
  for (const row of rows) {
    for (const column of row.cells.keys()) {
      const value = figure(pivot, row, column, measure, share);
      if (typeof value !== "number") {
        if (plainText(value).length > longest.length) longest = plainText(value);
      } else if (isOutOfScale(value, measure, share))
        least = Math.max(least, figureText(value, measure, share).length);
      else [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  const lengths = [low, high, longest].map((value) => figureText(value, measure, share).length);
  return Math.min(60, Math.max(least, ...lengths));
}

/** Heatmap shade, from -1 to 1. It is scaled within each measure and level, so totals do not wash out cells. */
function shading(pivot: Pivot, rows: Heading[], columns: GridColumn[], share: View["share"]) {
  const peers = (row: Heading, { heading, measure }: GridColumn) =>
    (measure.position * 64 + row.path.length) * 64 + heading.path.length;
  const size = (row: Heading, { heading, measure }: GridColumn) =>
    isNumeric(measure.type) ? magnitude(figure(pivot, row, heading, measure, share)) : undefined;
  const columnsUnder = new Map<Heading, GridColumn[]>();
  for (const column of columns)
    columnsUnder.set(column.heading, [...(columnsUnder.get(column.heading) ?? []), column]);

  const extents = new Map<number, [number, number]>();
  for (const row of rows) {
    for (const column of [...row.cells.keys()].flatMap((heading) => columnsUnder.get(heading) ?? [])) {
      const value = size(row, column);
      if (value === undefined) continue;
      const [low, high] = extents.get(peers(row, column)) ?? [value, value];
      extents.set(peers(row, column), [Math.min(low, value), Math.max(high, value)]);
    }
  }
  return (row: Heading, column: GridColumn): number => {
    const [low, high] = extents.get(peers(row, column)) ?? [0, 0];
    const value = size(row, column);
    if (value === undefined || low === high || column.isTotal) return 0;
    return low < 0 || column.measure.role === "change"
      ? value / Math.max(high, -low)
      : (value - low) / (high - low);
  };
}

export function heatColour(shade: number | undefined): string | undefined {
  if (!shade) return undefined;
  return `color-mix(in srgb, var(--series-${shade > 0 ? 0 : 2}) ${Math.round(Math.abs(shade) * 46)}%, transparent)`;
}
