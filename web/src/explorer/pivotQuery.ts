/** The slice behind a view. It asks for every subtotal: a distinct count or a ratio cannot be added up here. */

import { api, bodyOf } from "../api/client";
import type { Slice, SliceRequest } from "../api/types";
import { count } from "../format/units";
import type { Axis, View } from "./view";

const MOST_CELLS = 250_000;

type PivotQuery = { rows: string[]; columns: string[]; request: SliceRequest };
export type Answer = Omit<Slice, "next"> & { query: PivotQuery; seconds: number };

export class TooManyCells extends Error {
  constructor() {
    super(
      `This view has over ${count(MOST_CELLS)} cells. Filter it, keep the top rows, or collapse a level.`,
    );
  }
}

export function pivotQueryOf(view: View): PivotQuery {
  const [rows, columns] = [needed(view.rows), needed(view.columns)];
  const totals = prefixes(rows).flatMap((row) => prefixes(columns).map((column) => [...row, ...column]));
  const request: SliceRequest = {
    by: [...rows, ...columns],
    where: view.where,
    measures: view.measures,
    totals: totals.slice(0, -1),
  };
  const measure = view.sort?.measure ?? view.measures[0];
  if (view.top && measure && rows.length) {
    request.top = { count: view.top, measure, descending: view.sort?.descending ?? true };
  }
  return { rows, columns, request };
}

export function sliceOf(cube: string, body: SliceRequest, signal: AbortSignal): Promise<Slice> {
  return bodyOf(
    api.POST("/v1/cubes/{cube}/slice", { params: { path: { cube } }, body, signal }),
  ) as Promise<Slice>;
}

export async function fetchAnswer(cube: string, query: PivotQuery, signal: AbortSignal): Promise<Answer> {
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
