/** A view's grain and date range. The range is a filter on `day`, so it holds whichever level is shown. */

import type { Filter } from "../api/types";
import { addDays, dayInWords, hourInWords, isDay, moved, periodEnd, periodStart, today } from "../time/days";
import { type Level, levelInWords, readDuration } from "../time/levels";
import { levelsOf, own, type Shape } from "./fields";
import { asListing, asRange, asRelative } from "./filters";
import { axisOf, type View } from "./view";

/** Both days are included. */
export type Span = { from?: string; to?: string };

type Dated = Pick<View, "where" | "asOf">;

/** The finest level of time that the view shows. */
export function grainOf({ rows, columns }: Pick<View, "rows" | "columns">, cube: Shape): Level | undefined {
  return levelsOf(cube).find((level) => [...rows.dimensions, ...columns.dimensions].includes(level));
}

/** The new level takes the place of the old, or else the one that suits the display. */
export function withGrain(view: View, cube: Shape, grain?: Level): Partial<View> {
  const was = grainOf(view, cube);
  const levels: string[] = levelsOf(cube);
  const finer = grain ? levels.slice(0, levels.indexOf(grain) + 1) : levels;
  const replaced = (names: string[]) =>
    names.flatMap((name) => (grain && name === was ? [grain] : finer.includes(name) ? [] : [name]));
  let [rows, columns] = [replaced(view.rows.dimensions), replaced(view.columns.dimensions)];
  if (grain && !was) {
    if (view.display === "lines") [rows, columns] = [[grain], [...rows, ...columns]];
    else if (rows.length) columns = [...columns, grain];
    else rows = [grain];
  }
  const axis = (side: View["rows"], names: string[]) =>
    String(side.dimensions) === String(names) ? side : axisOf(names);
  return {
    rows: axis(view.rows, rows),
    columns: axis(view.columns, columns),
    sort: view.sort && { ...view.sort, column: [] },
  };
}

/** Replaces every filter on time. */
export function withRange(where: View["where"], cube: Shape, range?: Filter): View["where"] {
  const levels: string[] = levelsOf(cube);
  const others = Object.entries(where).filter(([name]) => !levels.includes(name));
  return Object.fromEntries(range === undefined ? others : [...others, ["day", range]]);
}

export const timeFilters = ({ where }: Dated, cube: Shape) =>
  levelsOf(cube).filter((level) => own(where, level) !== undefined);

/** The days that the filters on time reach from and to. It is for labels and cohorts: the server does the filtering. */
export function spanOf(view: Dated, cube: Shape): Span {
  const spans = timeFilters(view, cube).map((level) => spanOfFilter(view, cube, level));
  const sorted = (end: keyof Span) => spans.flatMap((span) => span[end] ?? []).sort();
  return { from: sorted("from").at(-1), to: sorted("to")[0] };
}

function spanOfFilter({ where, asOf }: Dated, { time }: Shape, level: Level): Span {
  if (!time) return {};
  const filter = where[level];
  const relative = asRelative(filter);
  if (relative) {
    const to = asOf ?? today(time);
    if (relative.this) return { from: periodStart(to, relative.this as Level, time), to };
    const length = readDuration(relative.last ?? "");
    const from = length && moved(addDays(to, 1), { ...length, count: -length.count });
    return { from: isDay(from) ? from : undefined, to };
  }
  const dayIn = (value: unknown) => [hourInWords(String(value), time).slice(0, 10)].find(isDay);
  const end = (day?: string) => day && periodEnd(day, level, time);
  const listing = asListing(filter);
  if (listing) {
    const days = listing.excluded ? [] : listing.values.flatMap((value) => dayIn(value) ?? []).sort();
    return { from: days[0], to: end(days.at(-1)) };
  }
  const { gte, gt, lte, lt } = asRange(filter) ?? {};
  // A bound on a level tests each period's first day.
  const past = (bound: unknown, days: number) => {
    const day = dayIn(bound);
    return day && addDays(day, level === "hour" ? 0 : days);
  };
  const low = dayIn(gte) ?? past(gt, 1);
  const from = low && (periodStart(low, level, time) === low ? low : addDays(periodEnd(low, level, time), 1));
  return { from, to: end(dayIn(lte) ?? past(lt, -1)) };
}

export function spanInWords({ from, to }: Span): string {
  if (from && to) return from === to ? dayInWords(from) : `${dayInWords(from)} – ${dayInWords(to)}`;
  return from ? `From ${dayInWords(from)}` : to ? `Up to ${dayInWords(to)}` : "All time";
}

export function rangeInWords(view: Dated, cube: Shape): string {
  const relative = cube.time && asRelative(view.where.day);
  if (relative) return relative.this ? `This ${levelInWords(relative.this)}` : `Last ${relative.last}`;
  const span = spanOf(view, cube);
  return !span.from && !span.to && timeFilters(view, cube).length ? "Some dates" : spanInWords(span);
}
