/** Top N keeps the rows that the sort puts first. */

import type { SliceRequest } from "../api/types";
import type { Pivot } from "./pivot";
import type { Sort, View } from "./view";

/** Top N with no sort ranks by the first measure's totals, and its rows are shown in that order. */
export function sortInForce({ sort, top, measures: [measure], rows }: View): Sort | undefined {
  if (sort || !top || !measure || !rows.dimensions.length) return sort;
  return { measure, column: [], descending: true };
}

/** The dimensions of the sorted column. A link may name a column that is deeper than the view has. */
export function sortedLevels({ sort, columns: { dimensions } }: View): string[] {
  const depth = sort?.column.length ?? 0;
  return depth > dimensions.length ? [] : dimensions.slice(0, depth);
}

/** `byShare` is whether the sorted figures are shown as shares of their rows. */
export function topOf(view: View, byShare: boolean): SliceRequest["top"] {
  const sort = sortInForce(view);
  if (!view.top || !sort || !view.rows.dimensions.length) return undefined;
  const top = { count: view.top, measure: sort.measure, descending: sort.descending };
  const levels = sortedLevels(view);
  if (!levels.length) return top;
  const where = Object.fromEntries(levels.map((name, level) => [name, sort.column[level] ?? null]));
  return { ...top, where, ...(byShare && { share: true }) };
}

export function topInWords({ answer, rows, columns, measures }: Pivot): string | undefined {
  const { top } = answer.query.request;
  const measure = measures.find(({ name }) => name === top?.measure);
  if (!top || !measure) return undefined;
  const where = top.where ?? {};
  const path = answer.query.columns.slice(0, Object.keys(where).length).map((name) => where[name] ?? null);
  const column = columns
    .find(path)
    ?.lineage.map(({ text }) => text)
    .join(" / ");
  const name = measure.role
    ? `${measures.find(({ name }) => name === measure.of)?.label} (${measure.label})`
    : measure.label;
  const ranked = column ? `${top.share ? "the row's share of " : ""}${name} in ${column}` : `total ${name}`;
  return `${top.descending ? "Top" : "Bottom"} ${top.count} of ${rows.fields[0]?.label} by ${ranked}; “All” includes the rest`;
}
