/** A spec as the form holds it. Whatever the form has no control for is carried along untouched. */

import { tableNamed } from "../api/tables";
import type { Column, Schemas, Spec, Table } from "../api/types";
import { sqlName, unusedName } from "../format/quoting";
import { isNumeric, isTemporal } from "../format/values";

export type Dimension = NonNullable<Spec["dimensions"]>[number];
export type Join = NonNullable<Spec["joins"]>[number];
export type Measure = { key: number; name: string; definition: string | Schemas["PerMember"] };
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

let lastKey = 0;
export const measureOf = (name: string, definition: Measure["definition"]): Measure => ({
  key: ++lastKey,
  name,
  definition,
});

export const nameOf = (dimension: Dimension) => (typeof dimension === "string" ? dimension : dimension.name);

export function levelsOf(dimension: Dimension): string[] {
  return typeof dimension === "string" || !dimension.levels
    ? [nameOf(dimension)]
    : dimension.levels.map(nameOf);
}

export function takenNames({ dimensions = [], measures }: Draft): string[] {
  return [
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

/** A first guess, good enough to build as it stands. */
export function startingDraft(table: Table): Draft {
  const draft: Draft = { from: table.name, dimensions: [], measures: [] };
  const sources = sourcesOf(draft, [table]).filter(({ name }) => !IDENTIFIER.test(name));
  const date = sources.find(({ type }) => isTemporal(type));
  const categories = sources.filter(
    ({ name, type }) => type === "VARCHAR" || type === "BOOLEAN" || (!date && CALENDAR.test(name)),
  );
  for (const source of [...categories.slice(0, 3), ...(date ? [date] : [])]) {
    draft.dimensions?.push(dimensionOf(source, takenNames(draft)));
  }
  draft.measures.push(measureOf(unusedName("rows", takenNames(draft)), COUNT_ROWS));
  const amounts = sources.filter(({ name, type }) => isNumeric(type) && !CALENDAR.test(name));
  for (const source of amounts.slice(0, 2)) {
    draft.measures.push(
      measureOf(unusedName(`total_${source.name}`, takenNames(draft)), AGGREGATES.sum.write(source.sql)),
    );
  }
  return draft;
}

/** Joins on a column that both sides have, if there is one. */
export function startingJoin(draft: Draft, table: Table, tables: Table[]): Join {
  const sources = sourcesOf(draft, tables);
  const shared = table.columns.find(({ name }) => sources.some((source) => source.name === name))?.name;
  const alias = unusedName(table.name, [
    draft.from,
    ...(draft.joins ?? []).map((join) => join.as ?? join.table),
  ]);
  const on = { [shared ?? sources[0]?.label ?? ""]: shared ?? table.columns[0]?.name ?? "" };
  return { table: table.name, type: "left", on, as: alias === table.name ? undefined : alias };
}

export function recognise(
  sql: string,
  sources: Source[],
): { aggregate: Aggregate; source: Source } | undefined {
  for (const aggregate of Object.keys(AGGREGATES) as Aggregate[]) {
    const { write } = AGGREGATES[aggregate];
    const source = sources.find((each) => write(each.sql) === sql || write(each.label) === sql);
    if (source) return { aggregate, source };
  }
  return undefined;
}

export function draftOf({ measures = {}, options: _, ...rest }: Spec): Draft {
  return {
    ...rest,
    measures: Object.entries(measures).map(([name, definition]) => measureOf(name, definition)),
  };
}

export function specOf({ measures, ...rest }: Draft): Spec {
  return {
    ...rest,
    measures: Object.fromEntries(measures.map(({ name, definition }) => [name, definition])),
  };
}

/** The server cannot see this fault, since two measures of one name would reach it as one. */
export function repeatedMeasure({ measures }: Draft): string | undefined {
  return measures.map(({ name }) => name).find((name, position, names) => names.indexOf(name) < position);
}
