/** Write a draft as SQL, and say what SQL cannot hold of it. */

import type { Table } from "../api/types";
import { sqlName } from "../format/quoting";
import { sentenceList } from "../format/units";
import { type Details, detailsOf, type Measure, readRatio } from "./definitions";
import { type Draft, inFull, type Join, namesIn, type Source, sourcesOf } from "./draft";

const levelsIn = ({ dimensions = [] }: Draft) =>
  dimensions.map(inFull).map((dimension) => dimension.levels?.map(inFull) ?? [dimension]);

/** The line break ends any comment. */
const closed = (sql: string) => (sql.includes("--") ? `${sql}\n` : sql);

/** By folded name, the SQL of each measure that has some. A ratio's operands are written out. */
function measuresInSql(measures: Measure[]): Map<string, string> {
  const [kept, lost] = [new Map<string, string>(), new Set<string>()];
  for (const { name, definition } of measures) {
    const { sql, over_time } = definition;
    const ratio = readRatio(sql);
    const [top, bottom] = [ratio?.top, ratio?.bottom].map((each) => kept.get(each?.toLowerCase() ?? ""));
    const divisor = sql?.includes(" / nullif(") ? `nullif(${bottom}, 0)` : `(${bottom})`;
    if (top && bottom) kept.set(name.toLowerCase(), `(${top}) / ${divisor}${ratio?.isGrowth ? " - 1" : ""}`);
    else if (sql !== undefined && !over_time && !namesOutsideCalls(sql).some((each) => lost.has(each)))
      kept.set(name.toLowerCase(), closed(sql));
    else lost.add(name.toLowerCase());
  }
  return kept;
}

const namesOutsideCalls = (sql: string) =>
  namesIn(sql.replace(/\b(sum|avg|min|max|median|count)\s*\([^()]*\)/gi, ""));

function joinInSql(join: Join, earlier: Source[], written: (name: string) => string): string {
  const alias = sqlName(join.as ?? join.table);
  const pairs = Object.entries(join.on);
  // As in a spec, a key that has one name on both sides can then be named without its table.
  const isShared = pairs.every(
    ([ours, theirs]) => ours === theirs && earlier.filter(({ name }) => name === ours).length === 1,
  );
  const condition = isShared
    ? `USING (${pairs.map(([name]) => sqlName(name)).join(", ")})`
    : `ON ${pairs.map(([ours, theirs]) => `${written(ours)} = ${alias}.${sqlName(theirs)}`).join(" AND ")}`;
  const table = join.as ? `${sqlName(join.table)} AS ${alias}` : alias;
  return `${join.type === "left" ? "LEFT JOIN" : "JOIN"} ${table} ${condition}`;
}

export function sqlOf(draft: Draft, tables: Table[]): string {
  const { from, joins = [], where, having } = draft;
  const sources = sourcesOf(draft, tables);
  const column = (name: string) => {
    const is = (other: string) => other.toLowerCase() === name.toLowerCase();
    const source =
      sources.find((each) => is(each.name)) ??
      sources.find((each) => is(each.isJoined ? each.label : `${from}.${each.name}`));
    return source && sources.filter((each) => is(each.name)).length !== 1 ? source.sql : sqlName(name);
  };
  const named = (sql: string, name: string) => (sql === sqlName(name) ? sql : `${sql} AS ${sqlName(name)}`);
  const hierarchies = levelsIn(draft).map((levels) =>
    levels.map(({ name, sql }) => ({ name, sql: sql ? closed(sql) : column(name) })),
  );
  const list = (levels: { sql: string }[]) => levels.map(({ sql }) => sql).join(", ");
  const [levels, plain] = [hierarchies.flat(), hierarchies.filter(({ length }) => length === 1).flat()];
  const measures = measuresInSql(draft.measures);
  const selected = [
    ...levels.map(({ name, sql }) => named(sql, name)),
    ...draft.measures.flatMap(({ name }) => {
      const sql = measures.get(name.toLowerCase());
      return sql === undefined ? [] : named(sql, name);
    }),
    ...(levels.length ? [`grouping(${list(levels)}) AS grouping_id`] : []),
  ];
  const groups =
    draft.kind === "rollup"
      ? [`ROLLUP (${list(levels)})`]
      : [
          ...(plain.length ? [`CUBE (${list(plain)})`] : []),
          ...hierarchies.filter(({ length }) => length > 1).map((each) => `ROLLUP (${list(each)})`),
        ];
  return [
    `SELECT ${selected.join(",\n  ")}`,
    `FROM ${sqlName(from)}`,
    ...joins.map((join, n) => joinInSql(join, sourcesOf({ from, joins: joins.slice(0, n) }, tables), column)),
    where && `WHERE ${where}`,
    levels.length && `GROUP BY ${groups.join(", ")}`,
    having && `HAVING ${having}`,
  ]
    .filter(Boolean)
    .join("\n");
}

/** What `sqlOf` leaves out, the worst first. */
export function lostInSql(draft: Draft): string[] {
  const kept = measuresInSql(draft.measures);
  const lost = draft.measures.map(({ name }) => name).filter((name) => !kept.has(name.toLowerCase()));
  const described: Details[] = [
    ...(draft.dimensions ?? []).map(inFull),
    ...levelsIn(draft).flat(),
    ...draft.measures.map(({ definition }) => definition),
  ];
  const { max_dimensions, grouping_sets, mandatory, joint } = draft;
  return [
    ...(draft.joins ?? []).map(
      ({ table, as, relationship }) =>
        relationship &&
        `The relationship with ${as ?? table}. ` +
          (relationship === "one_to_one"
            ? "Its keys are no longer checked."
            : "A row then counts once for each match, so totals can be too large."),
    ),
    lost.length && `The ${lost.length > 1 ? "measures" : "measure"} ${sentenceList(lost)}.`,
    draft.time && `The time column ${draft.time.column}, with its days, weeks, months and years.`,
    described.some((each) => Object.values(detailsOf(each)).some(Boolean)) &&
      "Labels, descriptions and formats.",
    (max_dimensions != null || grouping_sets || mandatory?.length || joint?.length) &&
      "The choice of totals to work out ahead. The SQL has every combination.",
  ].filter((loss) => typeof loss === "string");
}
