/** What the explorer shows. All of it lives in the URL, so a link or the Back button restores it. */

import type { Cube, Filter, Scalar } from "../api/types";

/** A value of each of an axis's first dimensions. The empty path is the total. */
export type Path = Scalar[];

export type Axis = {
  dimensions: string[];
  /** How many levels are open. By default, all. */
  depth?: number;
  /** The paths that the user has opened or closed, as exceptions to `depth`. */
  toggled: Path[];
};

export type Sort = { measure: string; column: Path; descending: boolean };

const DISPLAYS = ["table", "bars", "lines"] as const;
const SHARES = ["none", "total", "row", "column"] as const;
const FIRST_MEASURES = 6;

export type View = {
  rows: Axis;
  columns: Axis;
  measures: string[];
  where: Record<string, Filter>;
  display: (typeof DISPLAYS)[number];
  share: (typeof SHARES)[number];
  heat: boolean;
  sort?: Sort;
  top?: number;
};

export type ViewProps = { view: View; change: (changes: Partial<View>) => void };

export const axisOf = (dimensions: string[]): Axis => ({ dimensions, toggled: [] });
export const keyOf = (path: Path) => JSON.stringify(path);

export function isOpen(axis: Axis, path: Path): boolean {
  if (path.length >= axis.dimensions.length) return false;
  const byDefault = path.length < (axis.depth ?? Infinity);
  return byDefault !== axis.toggled.some((each) => keyOf(each) === keyOf(path));
}

export function toggle(axis: Axis, path: Path): Axis {
  const others = axis.toggled.filter((each) => keyOf(each) !== keyOf(path));
  return { ...axis, toggled: others.length < axis.toggled.length ? others : [...others, path] };
}

/** Filters each dimension on the two paths to its value there. */
export function narrowed(view: View, row: Path, column: Path): View["where"] {
  const held = (axis: Axis, path: Path) => path.map((value, level) => [axis.dimensions[level], [value]]);
  return { ...view.where, ...Object.fromEntries([...held(view.rows, row), ...held(view.columns, column)]) };
}

/** Links outlive definitions and get edited by hand, so whatever makes no sense is dropped. */
export function readView(parameters: URLSearchParams, cube: Pick<Cube, "dimensions" | "measures">): View {
  const dimensions = cube.dimensions.map(({ name }) => name);
  const measures = cube.measures.map(({ name }) => name);
  const listed = (key: string, known: string[]) =>
    [...new Set(parameters.getAll(key))].filter((name) => known.includes(name));
  const positive = (key: string) => {
    const text = parameters.get(key) ?? "";
    return /^[1-9]\d{0,3}$/.test(text) ? Number(text) : undefined;
  };
  const axis = (key: string, names: string[]): Axis => ({
    dimensions: names,
    depth: positive(`${key}_depth`),
    toggled: parameters.getAll(`${key}_toggled`).map(parsed).filter(isPath),
  });

  const isBare = !["view", "row", "column"].some((key) => parameters.has(key));
  const rows = isBare ? dimensions.slice(0, 1) : listed("row", dimensions);
  const columns = listed("column", dimensions).filter((name) => !rows.includes(name));
  const asked = listed("measure", measures);
  const shown = asked.length ? asked : measures.slice(0, FIRST_MEASURES);
  const [sortedBy] = listed("sort", shown);
  const sortedIn = parsed(parameters.get("sort_in"));
  const filters = Object.entries(parsed(parameters.get("where")) ?? {});
  return {
    rows: axis("row", rows),
    columns: axis("column", columns),
    measures: shown,
    where: Object.fromEntries(filters.filter(([name]) => dimensions.includes(name))),
    display: DISPLAYS.find((each) => each === parameters.get("view")) ?? "table",
    share: SHARES.find((each) => each === parameters.get("share")) ?? "none",
    heat: parameters.has("heat"),
    sort: sortedBy
      ? {
          measure: sortedBy,
          column: isPath(sortedIn) ? sortedIn : [],
          descending: !parameters.has("ascending"),
        }
      : undefined,
    top: positive("top"),
  };
}

export function writeView(view: View): URLSearchParams {
  const parameters = new URLSearchParams({ view: view.display });
  const add = (key: string, ...values: unknown[]) => {
    for (const value of values) if (value) parameters.append(key, String(value));
  };
  for (const [key, axis] of Object.entries({ row: view.rows, column: view.columns })) {
    add(key, ...axis.dimensions);
    add(`${key}_depth`, axis.depth);
    add(`${key}_toggled`, ...axis.toggled.map(keyOf));
  }
  add("measure", ...view.measures);
  add("where", Object.keys(view.where).length && JSON.stringify(view.where));
  add("sort", view.sort?.measure);
  add("sort_in", view.sort?.column.length && keyOf(view.sort.column));
  add("ascending", view.sort?.descending === false);
  add("top", view.top);
  add("share", view.share !== "none" && view.share);
  add("heat", view.heat);
  return parameters;
}

function parsed(text: string | null): unknown {
  try {
    return JSON.parse(text ?? "null");
  } catch {
    return null;
  }
}

function isPath(value: unknown): value is Path {
  return Array.isArray(value) && value.length > 0;
}
