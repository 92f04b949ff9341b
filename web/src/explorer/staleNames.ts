/** Links and saved views outlive definitions. This finds what one asks for that the cube cannot give. */

import type { Filter } from "../api/types";
import { isDay } from "../time/days";
import { own, type Shape } from "./fields";
import { asRange } from "./filters";
import { parsed } from "./view";

type Kind = "dimension" | "measure";

/** `filter` is set if the link filters by it. */
export type StaleName = { name: string; kind: Kind; filter?: Filter };

const LISTS: Record<string, Kind> = {
  row: "dimension",
  column: "dimension",
  measure: "measure",
  sort: "measure",
  explain: "measure",
};
const FILTERS: Record<string, Kind> = { where: "dimension", rows_of: "dimension", having: "measure" };
/** A sort may name a column that a comparison adds beside a measure. */
const COMPARED = / \((previous|change)\)(_\d+)?$/;

export const namesOf = (cube: Shape, kind: Kind) =>
  (kind === "dimension" ? cube.dimensions : cube.measures).map(({ name }) => name);

function filtersIn(parameters: URLSearchParams, key: string): Record<string, Filter> | undefined {
  const found = parsed(parameters.get(key));
  const isRecord = typeof found === "object" && found !== null && !Array.isArray(found);
  return isRecord ? (found as Record<string, Filter>) : undefined;
}

export function staleNames(parameters: URLSearchParams, cube: Shape): StaleName[] {
  const isKnown = (kind: Kind, name: string) => namesOf(cube, kind).includes(name);
  const filtered = Object.entries(FILTERS).flatMap(([key, kind]) =>
    Object.entries(filtersIn(parameters, key) ?? {}).map(([name, filter]) => ({ name, kind, filter })),
  );
  const listed = Object.entries(LISTS).flatMap(([key, kind]) =>
    parameters.getAll(key).map((name) => ({
      name: key === "sort" && !isKnown(kind, name) ? name.replace(COMPARED, "") : name,
      kind,
    })),
  );
  const stale: StaleName[] = [...filtered, ...listed].filter(({ name, kind }) => !isKnown(kind, name));
  return stale.filter(
    (each) => each === stale.find(({ name, kind }) => name === each.name && kind === each.kind),
  );
}

/** The parameters that would narrow the view if they could be read, as when a link has been cut short. */
export function unreadable(parameters: URLSearchParams): string[] {
  const isReadable = (key: string) => {
    if (key === "as_of") return isDay(parameters.get(key));
    const filters = filtersIn(parameters, key);
    return filters && (key !== "having" || Object.values(filters).every(asRange));
  };
  return [...Object.keys(FILTERS), "as_of"].filter((key) => parameters.get(key) && !isReadable(key));
}

/** The names that can take a stale one's place. One that has a filter already would lose it. */
export function replacementsFor(
  { kind, filter }: StaleName,
  parameters: URLSearchParams,
  cube: Shape,
): string[] {
  const filters =
    filter === undefined ? {} : (filtersIn(parameters, kind === "measure" ? "having" : "where") ?? {});
  return namesOf(cube, kind).filter((name) => !Object.hasOwn(filters, name));
}

/** Each stale name becomes the one at its position in `chosen`, or is left out if there is none. */
export function repaired(
  parameters: URLSearchParams,
  cube: Shape,
  chosen: (string | undefined)[],
): URLSearchParams {
  const [stale, dropped] = [staleNames(parameters, cube), unreadable(parameters)];
  const renamed = (kind: Kind, name: string) => {
    const position = stale.findIndex((each) => each.kind === kind && each.name === name);
    return position < 0 ? name : chosen[position];
  };
  const repair = (key: string, value: string): string | undefined => {
    const [listOf, filtersOf] = [own(LISTS, key), own(FILTERS, key)];
    if (dropped.includes(key)) return undefined;
    if (listOf) {
      const suffix =
        (key === "sort" && !namesOf(cube, listOf).includes(value) && COMPARED.exec(value)?.[0]) || "";
      return renamed(listOf, value.slice(0, value.length - suffix.length))?.concat(suffix);
    }
    if (!filtersOf) return value;
    const filters = Object.entries(filtersIn(parameters, key) ?? {}).map(([name, filter]) => [
      renamed(filtersOf, name),
      filter,
    ]);
    return JSON.stringify(Object.fromEntries(filters.filter(([name]) => name !== undefined)));
  };
  const pairs = [...parameters].map(([key, value]) => [key, repair(key, value)]);
  return new URLSearchParams(pairs.filter((pair): pair is string[] => pair[1] !== undefined));
}
