/** First guesses at a cube and at a join, from the tables' columns. */

import type { Table } from "../api/types";
import { unusedName } from "../format/quoting";
import { roleOf, withRoles, wordsOf } from "./columns";
import { type Definition, measureOf } from "./definitions";
import { AGGREGATES, COUNT_ROWS, type Draft, dimensionOf, type Join, sourcesOf, takenNames } from "./draft";
import { suggestedName } from "./kinds";

const MOST_DIMENSIONS = 3;
const MOST_AMOUNTS = 4;
/** Columns whose names do not say that they add up only bring the measures up to this many. */
const ENOUGH_MEASURES = 2;
/** Each costs a scan of its keys. */
const MOST_KEYS = 4;

/** Good enough to build as it stands. */
export function startingDraft(table: Table): Draft {
  const draft: Draft = { from: table.name, dimensions: [], measures: [] };
  const sources = sourcesOf(draft, [table]).filter(({ name }) => name !== "_deleted");
  const [date] = withRoles(sources, "time");
  if (date) draft.time = { column: date.label };
  const roles = date ? ["category"] : ["category", "calendar"];
  for (const source of sources.filter((each) => roles.includes(roleOf(each))).slice(0, MOST_DIMENSIONS))
    draft.dimensions?.push(dimensionOf(source, takenNames(draft)));

  const { key = [], sequence_by } = table.settings;
  const figures = sources.filter(({ name }) => ![...key, sequence_by].includes(name));
  const amounts = withRoles(figures, "amount").toSorted((a, b) => isMain(b.name) - isMain(a.name));
  const chosen = withRoles(figures, "balance", "number", "rate").slice(
    0,
    Math.max(ENOUGH_MEASURES - amounts.length, 0),
  );
  const definitions = [...amounts.slice(0, MOST_AMOUNTS), ...chosen].map((source): Definition => {
    const [role, sum] = [roleOf(source), AGGREGATES.sum.write(source.sql)];
    if (role === "balance" && date) return { sql: sum, over_time: "last" };
    return { sql: role === "rate" || role === "balance" ? AGGREGATES.avg.write(source.sql) : sum };
  });
  for (const definition of [{ sql: COUNT_ROWS }, ...definitions]) {
    const name = suggestedName(definition, { sources, earlier: [] }) as string;
    draft.measures.push(measureOf(unusedName(name, takenNames(draft)), definition));
  }
  return draft;
}

const isMain = (name: string) => Number(/\b(amount|revenue|sales|total)\b/.test(wordsOf(name)));

const singular = (table: string) => wordsOf(table).replace(/ies$/, "y").replace(/s$/, "");

/** The likeliest ways to join a table, which its columns' names cannot tell apart. There may be none. */
export function likelyKeys(draft: Draft, table: Table, tables: Table[]): Join["on"][] {
  const sources = sourcesOf(draft, tables);
  const earlier = (words: string) => sources.find(({ name }) => wordsOf(name) === words)?.label;
  const own = (words: string) => table.columns.find(({ name }) => wordsOf(name) === words)?.name;
  const on = (...pairs: (string | undefined)[][]): Join["on"][] =>
    pairs.length && pairs.flat().every(Boolean) ? [Object.fromEntries(pairs)] : [];
  const shared = (...names: string[]) => names.flatMap((words) => on([earlier(words), own(words)]));
  const namesOf = (...roles: Parameters<typeof withRoles>[1][]) =>
    withRoles(table.columns, ...roles)
      .map(({ name }) => wordsOf(name))
      .filter((words) => words !== "id");
  const [parent, child] = [singular(table.name), singular(draft.from)];
  const key = (table.settings.key ?? []).map(wordsOf);
  const likeliestFirst = [
    key.includes("id") ? [] : on(...key.map((words) => [earlier(words), own(words)])),
    on([earlier(`${parent} id`), own("id")]),
    on([earlier("id"), own(`${child} id`)]),
    shared(`${parent} id`, parent),
    shared(`${child} id`),
    shared(...namesOf("identifier")),
    shared(...namesOf("category", "time", "calendar", "number")),
    // Two tables' ids seldom have to do with each other.
    shared("id"),
  ];
  return likeliestFirst.find((keys) => keys.length)?.slice(0, MOST_KEYS) ?? [];
}

/** Until the keys have been read, it declares the one relationship that is right whatever they hold. */
export function startingJoin(draft: Draft, table: Table, on: Join["on"] = { "": "" }): Join {
  const taken = [draft.from, ...(draft.joins ?? []).map((join) => join.as ?? join.table)];
  const alias = unusedName(table.name, taken);
  const as = alias === table.name ? undefined : alias;
  return { table: table.name, type: "left", on, as, relationship: "one_to_many" };
}
