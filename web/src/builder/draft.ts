/** A spec as the form holds it. Whatever the form has no control for is carried along untouched. */

import { tableNamed } from "../api/tables";
import type { Column, Spec, Table } from "../api/types";
import { sqlName, unusedName } from "../format/quoting";
import { isTemporal } from "../format/values";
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

export const inFull = (dimension: Dimension): Exclude<Dimension, string> =>
  typeof dimension === "string" ? { name: dimension } : dimension;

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

const NESTED = /^(STRUCT|MAP|UNION)\(|\]$/;

export const dimensionName = ({ label, isJoined }: Source) => (isJoined ? label.replace(".", "_") : label);

/** A date becomes a hierarchy of year, month and day. A list or a struct cannot be a key, so its text is. */
export function dimensionOf(source: Source, taken: string[]): Dimension {
  const wanted = dimensionName(source);
  const name = unusedName(wanted, taken);
  if (NESTED.test(source.type)) return { name, sql: `CAST(${source.sql} AS VARCHAR)` };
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
    const whole = inFull(dimension);
    if (whole.levels || !timeLevels(time).some((level) => level === whole.name.toLowerCase()))
      return dimension;
    const sql = whole.sql ?? sources.find(({ name }) => name === whole.name)?.sql ?? sqlName(whole.name);
    return { ...whole, name: unusedName(whole.name, takenNames(next)), sql };
  });
  return { ...next, dimensions };
}

/** The words and quoted names in some SQL, in lower case. */
export function namesIn(sql: string): string[] {
  const tokens = sql.toLowerCase().matchAll(/'[^']*'|"((?:[^"]|"")+)"|([\p{L}\p{N}_]+)/gu);
  return [...tokens].flatMap(([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare ?? []);
}

/** In lower case, the columns that the dimensions read. In a formula, these hide measures of their names. */
export function groupedColumns({ dimensions = [], time }: Draft, sources: Source[]): string[] {
  const levels = dimensions.map(inFull).flatMap((each) => each.levels?.map(inFull) ?? each);
  const read = [...levels.map(({ name, sql }) => sql ?? name), time?.column ?? ""].flatMap((text) => [
    text.toLowerCase(),
    ...namesIn(text),
  ]);
  return sources.map(({ name }) => name.toLowerCase()).filter((name) => read.includes(name));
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

export const isUnfinished = ({ on }: Join) => Object.entries(on).flat().includes("");

/** One that the server cannot see, as two measures of one name reach it as one, or cannot put so plainly. */
export function faultIn({ measures, joins }: Draft): string | undefined {
  const join = joins?.find(isUnfinished);
  if (join) return `Choose the columns to join ${join.as ?? join.table} on.`;
  const names = measures.map(({ name }) => name);
  if (names.includes("")) return "A measure has no name. Give it one.";
  const repeated = names.find((name, position) => names.indexOf(name) < position);
  return repeated && `Two measures are called “${repeated}”. Rename one.`;
}
