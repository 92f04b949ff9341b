/** A saved view holds a slice, for its result, and the explorer's query string, to show it again. */

import { queryOptions } from "@tanstack/react-query";
import { allItems, api, bodyOf } from "../api/client";
import type { SavedView, SliceRequest } from "../api/types";

export const viewsQuery = queryOptions({
  queryKey: ["views"],
  queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/views", { params: { query: { cursor } } }))),
});

export const viewQuery = (name: string) =>
  queryOptions({
    queryKey: ["views", name],
    queryFn: () => bodyOf(api.GET("/v1/views/{view}", { params: { path: { view: name } } })),
  });

export const resultUrl = (name: string, format: string) =>
  `${location.origin}/v1/views/${encodeURIComponent(name)}/result?format=${format}`;

/** A view that was saved through the API may have no query string, and then its slice gives one. */
export function searchOf({
  name,
  slice,
  display,
}: Pick<SavedView, "name" | "slice" | "display">): URLSearchParams {
  const parameters =
    typeof display?.search === "string" ? new URLSearchParams(display.search) : searchFor(slice);
  parameters.set("saved", name);
  return parameters;
}

function searchFor({
  by = [],
  measures,
  where = {},
  having = {},
  as_of,
  fill,
  top,
  order = [],
}: SliceRequest) {
  const [first] = order;
  const sort = top
    ? { name: top.measure, descending: top.descending ?? true }
    : typeof first === "string"
      ? { name: first }
      : first;
  const json = (filters: object) => Object.keys(filters).length > 0 && JSON.stringify(filters);
  // The cell that ranks the top rows is a column of the grid.
  const cell = Object.entries(top?.where ?? {});
  const columns = cell.map(([name]) => name);
  const pairs = [
    ["view", "table"],
    ...by.filter((name) => !columns.includes(name)).map((name) => ["row", name]),
    ...columns.map((name) => ["column", name]),
    ...(measures ?? []).map((name) => ["measure", name]),
    ["where", json(where)],
    ["having", json(having)],
    ["as_of", as_of],
    ["fill", fill],
    ["top", top?.count],
    ["sort", sort?.name],
    ["sort_in", cell.length > 0 && JSON.stringify(cell.map(([, value]) => value))],
    ["share", top?.share && "row"],
    ["ascending", sort && !sort.descending],
  ];
  return new URLSearchParams(pairs.filter(([, value]) => value).map((pair) => pair.map(String)));
}
