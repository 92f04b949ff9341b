/** The slice behind a view. It asks for every subtotal: a distinct count or a ratio cannot be added up here. */

import { api, bodyOf } from "../api/client";
import type { Slice, SliceRequest } from "../api/types";
import { count } from "../format/units";
import { type Comparison, compared, comparisonOf } from "./comparison";
import { levelsOf, type Shape } from "./fields";
import type { Axis, Sort, View } from "./view";

const MOST_CELLS = 250_000;

export type PivotQuery = {
  rows: string[];
  columns: string[];
  request: SliceRequest;
  comparison?: Comparison;
};
/** It has no `fresh`, since it is kept while the cube goes stale. */
export type Answer<Query = PivotQuery> = Omit<Slice, "next" | "fresh"> & { query: Query; seconds: number };

export class TooManyCells extends Error {
  constructor() {
    super(
      `This view has over ${count(MOST_CELLS)} cells. Filter it, keep the top rows, or collapse a level.`,
    );
  }
}

export function pivotQueryOf(view: View, cube: Shape): PivotQuery {
  const [rows, columns] = [needed(view.rows), needed(view.columns)];
  const totals = prefixes(rows).flatMap((row) => prefixes(columns).map((column) => [...row, ...column]));
  const by = [...rows, ...columns];
  const comparison = comparisonOf(view, cube);
  const request: SliceRequest = {
    by,
    where: view.where,
    measures: view.measures,
    totals: totals.slice(0, -1),
    ...(comparison && compared(view.measures, comparison)),
  };
  if (Object.keys(view.having).length) request.having = view.having;
  if (view.asOf) request.as_of = view.asOf;
  if (view.fill && levelsOf(cube).some((level) => by.includes(level))) request.fill = true;
  const measure = view.sort?.measure ?? view.measures[0];
  if (view.top && measure && rows.length) {
    request.top = { count: view.top, measure, descending: view.sort?.descending ?? true };
  }
  return { rows, columns, request, comparison };
}

/** The cells alone, for a saved view's result. Ranking by several dimensions needs the first one's totals. */
export function savedSlice({ request: { totals: _, ...request } }: PivotQuery, sort?: Sort): SliceRequest {
  const { top, by = [] } = request;
  return {
    ...request,
    ...(top && by.length > 1 && { totals: [by.slice(0, 1)] }),
    ...(sort && { order: [{ name: sort.measure, descending: sort.descending }] }),
  };
}

export function sliceOf(cube: string, body: SliceRequest, signal: AbortSignal): Promise<Slice> {
  return bodyOf(
    api.POST("/v1/cubes/{cube}/slice", { params: { path: { cube } }, body, signal }),
  ) as Promise<Slice>;
}

export async function fetchAnswer<Query extends { request: SliceRequest }>(
  cube: string,
  query: Query,
  signal: AbortSignal,
): Promise<Answer<Query>> {
  const started = performance.now();
  const page = (cursor?: string) => sliceOf(cube, { ...query.request, cursor }, signal);
  let { next, ...answer } = await page();
  while (next) {
    if (answer.rows.length >= MOST_CELLS) throw new TooManyCells();
    const more = await page(next);
    answer.rows = answer.rows.concat(more.rows);
    next = more.next;
  }
  return { ...answer, query, seconds: (performance.now() - started) / 1000 };
}

/** Levels that are closed everywhere are not fetched. */
function needed({ dimensions, depth, toggled }: Axis): string[] {
  return dimensions.slice(0, Math.max(depth ?? Infinity, ...toggled.map((path) => path.length + 1)));
}

function prefixes(names: string[]): string[][] {
  return [[], ...names.map((_, position) => names.slice(0, position + 1))];
}
