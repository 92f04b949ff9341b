/** A spec as the form holds it. Whatever the form has no control for is carried along untouched. */

import { tableNamed } from "../api/tables";
import type { Column, Spec, Table } from "../api/types";
import { sqlName, unusedName } from "../format/quoting";
import { isNumeric, isTemporal } from "../format/values";
import { LEVELS } from "../time/levels";
import { type Definition, type Measure, measureOf, written } from "./definitions";

export type Dimension = NonNullable<Spec["dimensions"]>[number];
export type Join = NonNullable<Spec["joins"]>[number];
export type Time = NonNullable<Spec["time"]>;
export type Draft = Omit<Spec, "measures" | "options"> & { measures: Measure[] };

/** A column of the table or of one joined to it. */
export type Source = Column & { label: string; sql: string; isJoined: boolean };

export const AGGREGATES = {
  sum: { title: "Sum", prefix: "total", write: (column: string) => `sum(${column})`, needsNumber: true },
  avg: { title: "Average", prefix: "mean", write: (column: string) => `avg(${column})`, needsNumber: true },
  median: {
    title: "Median",
    prefix: "median",
    write: (column: string) => `median(${column})`,
    needsNumber: true,
  },
  min: { title: "Smallest", prefix: "min", write: (column: string) => `min(${column})`, needsNumber: false },
  max: { title: "Largest", prefix: "max", write: (column: string) => `max(${column})`, needsNumber: false },
  distinct: {
    title: "Count distinct",
    prefix: "distinct",
    write: (column: string) => `count(DISTINCT ${column})`,
    needsNumber: false,
  },
};
export type Aggregate = keyof typeof AGGREGATES;
export const COUNT_ROWS = "count(*)";

const IDENTIFIER = /(^|[_ ])(id|key|uuid|zip|code|email)$|num$/i;
const CALENDAR = /(^|[_ ])(year|quarter|month|week|day|hour|time)$/i;

export const nameOf = (dimension: Dimension) => (typeof dimension === "string" ? dimension : dimension.name);

export function levelsOf(dimension: Dimension): string[] {
  return typeof dimension === "string" || !dimension.levels
    ? [nameOf(dimension)]
    : dimension.levels.map(nameOf);
}

const timeLevels = (time?: Time | null) =>
  time ? LEVELS.filter((level) => level !== "hour" || time.grain === "hour") : [];

export function takenNames({ dimensions = [], measures, time }: Draft): string[] {
  return [
    ...timeLevels(time),
    ...dimensions.flatMap((each) => [nameOf(each), ...levelsOf(each)]),
    ...measures.map(({ name }) => name),
    "grouping_id",
  ];
}

export function sourcesOf(draft: Pick<Draft, "from" | "joins">, tables: Table[]): Source[] {
  const parts = [{ table: draft.from, as: null }, ...(draft.joins ?? [])];
  return parts.flatMap((part, position) => {
    const alias = part.as ?? part.table;
    return (tableNamed(tables, part.table)?.columns ?? []).map((column) => ({
      ...column,
      isJoined: position > 0,
      label: position ? `${alias}.${column.name}` : column.name,
      sql: `${sqlName(alias)}.${sqlName(column.name)}`,
    }));
  });
}

export const dimensionName = ({ label, isJoined }: Source) => (isJoined ? label.replace(".", "_") : label);

/** A date becomes a hierarchy of year, month and day. */
export function dimensionOf(source: Source, taken: string[]): Dimension {
  const wanted = dimensionName(source);
  const name = unusedName(wanted, taken);
  if (!isTemporal(source.type)) return source.isJoined || name !== wanted ? { name, sql: source.sql } : name;
  const levels = [
    { name: unusedName(`${name}_year`, taken), sql: `year(${source.sql})` },
    { name: unusedName(`${name}_month`, taken), sql: `strftime(${source.sql}, '%Y-%m')` },
    { name: unusedName(`${name}_day`, taken), sql: `CAST(${source.sql} AS DATE)` },
  ];
  return { name, levels };
}

/** A plain dimension that has the name of a time level gives the name up, and keeps its values. */
export function withTime(draft: Draft, time: Time, sources: Source[]): Draft {
  const next = { ...draft, time };
  const dimensions = draft.dimensions?.map((dimension) => {
    const whole = typeof dimension === "string" ? { name: dimension } : dimension;
    if (whole.levels || !timeLevels(time).some((level) => level === whole.name.toLowerCase()))
      return dimension;
    const sql = whole.sql ?? sources.find(({ name }) => name === whole.name)?.sql ?? sqlName(whole.name);
    return { ...whole, name: unusedName(whole.name, takenNames(next)), sql };
  });
  return { ...next, dimensions };
}

/** A first guess, good enough to build as it stands. */
export function startingDraft(table: Table): Draft {
  const draft: Draft = { from: table.name, dimensions: [], measures: [] };
  const sources = sourcesOf(draft, [table]).filter(({ name }) => !IDENTIFIER.test(name));
  const date = sources.find(({ type }) => isTemporal(type));
  const categories = sources.filter(
    ({ name, type }) => type === "VARCHAR" || type === "BOOLEAN" || (!date && CALENDAR.test(name)),
  );
  if (date) draft.time = { column: date.label };
  for (const source of categories.slice(0, 3)) draft.dimensions?.push(dimensionOf(source, takenNames(draft)));
  draft.measures.push(measureOf(unusedName("rows", takenNames(draft)), COUNT_ROWS));
  const amounts = sources.filter(({ name, type }) => isNumeric(type) && !CALENDAR.test(name));
  for (const source of amounts.slice(0, 2)) {
    draft.measures.push(
      measureOf(unusedName(`total_${source.name}`, takenNames(draft)), AGGREGATES.sum.write(source.sql)),
    );
  }
  return draft;
}

/** Joins `customer_id` to the `id` of `customers`, or else on a column that both sides have, a key if possible. */
export function startingJoin(draft: Draft, table: Table, tables: Table[]): Join {
  const sources = sourcesOf(draft, tables);
  const own = table.columns.map(({ name }) => name);
  const shared = own.filter((name) => sources.some((source) => source.name === name));
  const pointsAt = (name: string, target: string) =>
    name.toLowerCase() === `${target.toLowerCase().replace(/s$/, "")}_id`;
  const toParent = own.includes("id") && sources.find(({ name }) => pointsAt(name, table.name))?.label;
  const toChild =
    sources.some(({ label }) => label === "id") && own.find((name) => pointsAt(name, draft.from));
  const key = shared.find((name) => IDENTIFIER.test(name)) ?? shared[0];
  const keySource = sources.find(({ name }) => name === key) ?? sources[0];
  const alias = unusedName(table.name, [
    draft.from,
    ...(draft.joins ?? []).map((join) => join.as ?? join.table),
  ]);
  const on = toParent
    ? { [toParent]: "id" }
    : toChild
      ? { id: toChild }
      : { [keySource?.label ?? ""]: key ?? own[0] ?? "" };
  return { table: table.name, type: "left", on, as: alias === table.name ? undefined : alias };
}

export function recognise(
  sql: string | undefined,
  sources: Source[],
): { aggregate: Aggregate; source: Source } | undefined {
  for (const aggregate of Object.keys(AGGREGATES) as Aggregate[]) {
    const { write } = AGGREGATES[aggregate];
    const source = sources.find((each) =>
      [each.sql, each.label, each.sql.replace(/"(\w+)"/g, "$1")].map(write).includes(sql ?? ""),
    );
    if (source) return { aggregate, source };
  }
  return undefined;
}

export function draftOf({ measures = {}, options: _, ...rest }: Spec): Draft {
  const all: Measure[] = [];
  for (const [name, definition] of Object.entries(measures))
    all.push(measureOf(name, definition as string | Definition, all));
  return { ...rest, measures: all };
}

export function specOf({ measures, ...rest }: Draft): Spec {
  const byName = Object.fromEntries(measures.map(({ name, definition }) => [name, written(definition)]));
  return { ...rest, measures: byName as Spec["measures"] };
}

/** The server cannot see this fault, since two measures of one name would reach it as one. */
export function repeatedMeasure({ measures }: Draft): string | undefined {
  return measures.map(({ name }) => name).find((name, position, names) => names.indexOf(name) < position);
}
