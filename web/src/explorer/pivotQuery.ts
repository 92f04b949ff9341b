/** The slice behind a view. It asks for every subtotal: a distinct count or a ratio cannot be added up here. */

import { api, bodyOf } from "../api/client";
import type { Slice, SliceRequest } from "../api/types";
import { isSingle, narrowedFloat } from "../format/floats";
import { count } from "../format/units";
import { type Comparison, compared, comparisonOf } from "./comparison";
import { levelsOf, type Shape } from "./fields";
import { sortedLevels, topOf } from "./ranking";
import { sharesOf } from "./shares";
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
  const [rows, columns] = [needed(view.rows), needed(view.columns, sortedLevels(view).length)];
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
  const sorted =
    comparison?.added.find(({ previous }) => previous === view.sort?.measure)?.of ?? view.sort?.measure;
  const byShare =
    view.share === "row" && !!sorted && sharesOf(sorted, { rows, columns }, cube).includes("row");
  const top = topOf(view, byShare);
  if (top) request.top = top;
  return { rows, columns, request, comparison };
}

/** The cells alone, for a saved view's result. Ranking by several dimensions needs the totals that rank. */
export function savedSlice({ request: { totals: _, ...request } }: PivotQuery, sort?: Sort): SliceRequest {
  const { top, by = [] } = request;
  const ranking = [by.slice(0, 1), ...(top?.where ? [[...by.slice(0, 1), ...Object.keys(top.where)]] : [])];
  const totals = ranking.filter((names) => names.length < by.length);
  return {
    ...request,
    ...(top && totals.length > 0 && { totals }),
    ...(sort && { order: [{ name: sort.measure, descending: sort.descending }] }),
  };
}

export async function sliceOf(cube: string, body: SliceRequest, signal: AbortSignal): Promise<Slice> {
  const params = { path: { cube } };
  const slice = (await bodyOf(api.POST("/v1/cubes/{cube}/slice", { params, body, signal }))) as Slice;
  for (const [position, { type }] of slice.columns.entries()) {
    if (isSingle(type)) for (const row of slice.rows) row[position] = narrowedFloat(row[position], type);
  }
  return slice;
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

/** Levels that are closed everywhere are not fetched, unless the rows are sorted by one. */
function needed({ dimensions, depth, toggled }: Axis, sorted = 0): string[] {
  return dimensions.slice(0, Math.max(depth ?? Infinity, sorted, ...toggled.map((path) => path.length + 1)));
}

function prefixes(names: string[]): string[][] {
  return [[], ...names.map((_, position) => names.slice(0, position + 1))];
}
