import type { SliceRequest } from "../../api/types";
import type { Pivot } from "../pivot";
import type { Sort } from "../view";

/** The slice with no totals among its rows, so that a spreadsheet can pivot them again. */
export function rawCells({ answer, rows }: Pivot, sort?: Sort): SliceRequest {
  const { top, totals: _, ...request } = answer.query.request;
  const [first] = rows.fields;
  if (top && first) {
    const kept = [...rows.children.values()].map(({ path }) => path[0] ?? null);
    request.where = { ...request.where, [first.name]: kept };
  }
  if (sort && request.measures?.includes(sort.measure))
    request.order = [{ name: sort.measure, descending: sort.descending }];
  return request;
}
