/** Top N keeps the rows that the sort puts first. */

import type { SliceRequest } from "../api/types";
import type { Heading, Pivot } from "./pivot";
import { keyOf, type Sort, type View } from "./view";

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

/** A sorted column's values mean nothing under other dimensions, as after a change of grain. Its total stands in. */
export function withSortInPlace(before: View, after: View): View {
  const { sort } = after;
  if (!sort || sort !== before.sort || keyOf(sortedLevels(before)) === keyOf(sortedLevels(after)))
    return after;
  return { ...after, sort: { ...sort, column: [] } };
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
  const column = columnAt(columns, top.where ?? {})
    ?.lineage.map(({ text }) => text)
    .join(" / ");
  const name = measure.role
    ? `${measures.find(({ name }) => name === measure.of)?.label} (${measure.label})`
    : measure.label;
  const ranked = column ? `${top.share ? "the row's share of " : ""}${name} in ${column}` : `total ${name}`;
  return `${top.descending ? "Top" : "Bottom"} ${top.count} of ${rows.fields[0]?.label} by ${ranked}; “All” includes the rest`;
}

/** Undefined if a filter has left that column out, and so the totals rank. */
function columnAt(heading: Heading, where: Record<string, unknown>): Heading | undefined {
  const field = heading.fields[heading.path.length];
  if (!field || !Object.hasOwn(where, field.name)) return heading;
  const isIt = ({ path }: Heading) => path.at(-1) === where[field.name];
  const child = [...heading.children.values()].find(isIt);
  return child && columnAt(child, where);
}
