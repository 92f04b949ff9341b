/** What the explorer shows. All of it lives in the URL, so a link or the Back button restores it. */

import type { Filter, Range, Scalar } from "../api/types";
import { daysBetween, isDay } from "../time/days";
import { distinctCounts } from "./cohorts";
import { comparisonOf } from "./comparison";
import type { Explained } from "./explanation";
import { levelsOf, own, type Shape } from "./fields";
import { asRange, asRelative, withFilter } from "./filters";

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

const DISPLAYS = ["table", "bars", "lines", "cohorts"] as const;
const COMPARISONS = ["grain", "period", "year"] as const;
const SHARES = ["none", "total", "row", "column"] as const;
const FIRST_MEASURES = 6;

export type View = {
  rows: Axis;
  columns: Axis;
  measures: string[];
  where: Record<string, Filter>;
  having: Record<string, Range>;
  /** The day that a relative range counts from. By default, today. */
  asOf?: string;
  fill: boolean;
  compare?: (typeof COMPARISONS)[number];
  display: (typeof DISPLAYS)[number];
  share: (typeof SHARES)[number];
  heat: boolean;
  sort?: Sort;
  top?: number;
  /** Whether a cohort table gives counts in place of shares. */
  counts: boolean;
  /** The filters of the cell whose rows are open. */
  rowsOf?: View["where"];
  /** The change whose explanation is open. */
  explained?: Explained;
  /** The name of the saved view that this one began as. */
  saved?: string;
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

/** Whatever makes no sense is dropped. `StaleLink` has asked first about any name or filter among that. */
export function readView(parameters: URLSearchParams, cube: Shape): View {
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
  const rows = isBare ? firstRows(cube) : listed("row", dimensions);
  const columns = listed("column", dimensions).filter((name) => !rows.includes(name));
  const asked = listed("measure", measures);
  const shown = asked.length ? asked : measures.slice(0, FIRST_MEASURES);
  const sortedIn = parsed(parameters.get("sort_in"));
  const filters = (key: string, known: string[]) =>
    Object.entries(parsed(parameters.get(key)) ?? {}).filter(([name]) => known.includes(name));
  const displays = DISPLAYS.filter((each) => each !== "cohorts" || distinctCounts(cube).length);
  const view: View = {
    rows: axis("row", rows),
    columns: axis("column", columns),
    measures: shown,
    where: withRangeOnDay(Object.fromEntries(filters("where", dimensions)), cube),
    having: Object.fromEntries(filters("having", measures).filter(([, range]) => asRange(range))),
    asOf: cube.time ? [parameters.get("as_of")].find(isDay) : undefined,
    fill: parameters.has("fill"),
    compare: COMPARISONS.find((each) => each === parameters.get("compare")),
    display: displays.find((each) => each === parameters.get("view")) ?? "table",
    share: SHARES.find((each) => each === parameters.get("share")) ?? "none",
    heat: parameters.has("heat"),
    explained: explainedIn(parameters, shown),
    top: positive("top"),
    counts: parameters.has("counts"),
    rowsOf: parameters.has("rows_of") ? Object.fromEntries(filters("rows_of", dimensions)) : undefined,
    saved: parameters.get("saved") || undefined,
  };
  const added = comparisonOf(view, cube)?.added.flatMap(({ previous, change }) => [previous, change]) ?? [];
  const [measure] = listed("sort", [...shown, ...added]);
  const column = isPath(sortedIn) ? sortedIn : [];
  return measure ? { ...view, sort: { measure, column, descending: !parameters.has("ascending") } } : view;
}

/** A cube with time opens by time, at a grain that fits on the page. */
function firstRows({ dimensions, time }: Shape): string[] {
  if (!time?.first_day || !time.last_day) return dimensions.slice(0, 1).map(({ name }) => name);
  const days = daysBetween(time.first_day, time.last_day);
  return [days < 62 ? "day" : days < 5 * 366 ? "month" : "year"];
}

/** A relative range means the same days on any level. On `day`, it is still there after a click on a month. */
function withRangeOnDay(where: View["where"], cube: Shape): View["where"] {
  const level = levelsOf(cube).find((each) => asRelative(own(where, each)));
  if (!level || own(where, "day") !== undefined) return where;
  return withFilter(withFilter(where, level, undefined), "day", where[level]);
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
  add("having", Object.keys(view.having).length && JSON.stringify(view.having));
  add("as_of", view.asOf);
  add("fill", view.fill);
  add("compare", view.compare);
  add("sort", view.sort?.measure);
  add("sort_in", view.sort?.column.length && keyOf(view.sort.column));
  add("ascending", view.sort?.descending === false);
  add("top", view.top);
  add("share", view.share !== "none" && view.share);
  add("heat", view.heat);
  add("counts", view.counts);
  add("rows_of", view.rowsOf && JSON.stringify(view.rowsOf));
  add("explain", view.explained?.measure);
  add("between", view.explained?.points && keyOf(view.explained.points));
  add("saved", view.saved);
  return parameters;
}

/** What a saved view keeps. */
export const searchToSave = (view: View) =>
  String(writeView({ ...view, rowsOf: undefined, saved: undefined }));

function explainedIn(parameters: URLSearchParams, measures: string[]): Explained | undefined {
  const measure = measures.find((name) => name === parameters.get("explain"));
  const points = parsed(parameters.get("between"));
  if (!measure) return undefined;
  return {
    measure,
    points: isPath(points) && points.length === 2 ? (points as [Scalar, Scalar]) : undefined,
  };
}

export function parsed(text: string | null): unknown {
  try {
    return JSON.parse(text ?? "null");
  } catch {
    return null;
  }
}

function isPath(value: unknown): value is Path {
  return Array.isArray(value) && value.length > 0;
}
