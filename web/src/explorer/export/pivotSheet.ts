/** The grid as a sheet. Its rows, columns and figures come from the functions that the grid draws with. */

import { count } from "../../format/units";
import { type GridColumn, gridLayout } from "../gridLayout";
import { figure, figureText, type Heading, isBrokenDown, type Pivot, takesShare } from "../pivot";
import { SHARE_NAMES } from "../shares";
import type { View } from "../view";
import {
  type Cell,
  cellOf,
  formatOf,
  marked,
  SHARE_FORMAT,
  type Sheet,
  type SheetColumn,
  TOTAL,
} from "./sheet";

/** The grid draws only what is in sight, but a file has a field for every gap too. */
const MOST_FIELDS = 10_000_000;

export function pivotSheet(pivot: Pivot, view: View): Sheet {
  // A line chart keeps its rows in order. The server has already cut them to the top.
  const { rows, columns, levels } = gridLayout(
    pivot,
    view.display === "lines" ? { ...view, sort: undefined, top: undefined } : view,
  );
  if (rows.length * columns.length > MOST_FIELDS) {
    throw new Error(
      `${count(rows.length)} rows by ${count(columns.length)} columns are too many for a file. Export the raw cells.`,
    );
  }
  const depth = rows.reduce((most, { path }) => Math.max(most, path.length), 0);
  const fields = pivot.rows.fields.slice(0, depth);
  return {
    columns: [
      ...fields.map((field) => ({ label: field.label, format: formatOf(field, "0") })),
      ...columns.map((column) => figureColumn(pivot, view, column, levels)),
    ],
    rows: rows.map((row, position) => [
      ...labels(row, depth, isBrokenDown(rows, position)),
      ...columns.map((column) => figureCell(pivot, view, row, column)),
    ]),
  };
}

/** A closed row is not marked as a total, so the rows with no mark cover everything once. */
function labels({ lineage, fields }: Heading, depth: number, isTotal: boolean): Cell[] {
  return fields.slice(0, depth).map(({ type }, level) => {
    const heading = lineage[level];
    if (!heading) return isTotal ? TOTAL : undefined;
    return cellOf(heading.path.at(-1), type, heading.text);
  });
}

function figureColumn(pivot: Pivot, { share }: View, column: GridColumn, levels: number): SheetColumn {
  const { heading, measure, isTotal } = column;
  const isShare = takesShare(measure, share);
  const compared = pivot.measures.find(({ name }) => name === measure.of);
  const name = [compared?.label, measure.label, isShare && SHARE_NAMES[share]].filter(Boolean).join(", ");
  const path = heading.lineage.map(({ path, text }) => marked(path.at(-1), text));
  return {
    label: [...path, ...(isTotal && levels ? [TOTAL] : []), name].join(" / "),
    format: isShare ? SHARE_FORMAT : formatOf(measure, "#,##0"),
  };
}

function figureCell(pivot: Pivot, { share }: View, row: Heading, { heading, measure }: GridColumn): Cell {
  const value = figure(pivot, row, heading, measure, share);
  if (value === undefined || (value === null && measure.role)) return undefined;
  return cellOf(
    value,
    takesShare(measure, share) ? "DOUBLE" : measure.type,
    figureText(value, measure, share),
  );
}
