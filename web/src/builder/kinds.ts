/** The kinds of measure that the form offers, each with a first guess at its definition and its name. */

import { isNumeric } from "../format/values";
import { readDuration } from "../time/levels";
import { type Role, withRoles } from "./columns";
import { type Definition, type Measure, readRatio, type Window, windowOf, writeRatio } from "./definitions";
import { AGGREGATES, type Aggregate, COUNT_ROWS, recognise, type Source } from "./draft";

export type Kind = Aggregate | Window | "count" | "balance" | "ratio" | "growth" | "per" | "sql";

/** What a measure may be made of. */
export type Scope = { sources: Source[]; earlier: Measure[] };

type Group = { title: string; needsTime?: boolean; kinds: (readonly [Kind, string])[] };

export const KINDS: Group[] = [
  {
    title: "Of the rows",
    kinds: [
      ["count", "Count rows"],
      ...Object.entries(AGGREGATES).map(([kind, { title }]) => [kind as Aggregate, title] as const),
    ],
  },
  {
    title: "Over time",
    needsTime: true,
    kinds: [
      ["rolling", "Rolling"],
      ["to_date", "To date"],
      ["shift", "Earlier period"],
      ["returning", "Returning"],
      ["balance", "Balance"],
    ],
  },
  {
    title: "Of other measures",
    kinds: [
      ["ratio", "Ratio"],
      ["growth", "Growth"],
    ],
  },
  {
    title: "In SQL",
    kinds: [
      ["per", "Per entity"],
      ["sql", "Formula"],
    ],
  },
];

const FIRST_WINDOWS = { rolling: "28 days", to_date: "year", shift: "1 year", returning: "1 month" };

export const sourcesFor = (aggregate: Aggregate, sources: Source[]) =>
  sources.filter(({ type }) => isNumeric(type) || !AGGREGATES[aggregate].needsNumber);

function likeliest(aggregate: Aggregate, sources: Source[]): Source | undefined {
  const roles: Role[] =
    aggregate === "distinct" ? ["identifier", "category"] : ["amount", "balance", "number", "rate"];
  return withRoles(sources, ...roles)[0] ?? sources[0];
}

/** The measures that a window may be taken over. */
export function operandsFor(window: Window, earlier: Measure[]): Measure[] {
  const isDistinct = ({ definition: { sql = "", over_time } }: Measure) =>
    !over_time && /^\s*count\s*\(\s*distinct\b/i.test(sql);
  return window === "returning" ? earlier.filter(isDistinct) : earlier;
}

export function kindOf(definition: Definition, { sources, earlier }: Scope): Kind {
  if (definition.per !== undefined) return "per";
  if (definition.over_time) return "balance";
  if (definition.sql === COUNT_ROWS) return "count";
  const ratio = readRatio(definition.sql);
  if (ratio && [ratio.top, ratio.bottom].every((name) => earlier.some((each) => each.name === name)))
    return ratio.isGrowth ? "growth" : "ratio";
  return windowOf(definition) ?? recognise(definition.sql, sources)?.aggregate ?? "sql";
}

/** Keeps what it can of the definition that the measure had. */
export function startingDefinition(kind: Kind, was: Definition, { sources, earlier }: Scope): Definition {
  const known = recognise(was.sql, sources);
  const aggregated = (aggregate: Aggregate) => {
    const fitting = sourcesFor(aggregate, sources);
    const source = fitting.find(({ sql }) => sql === known?.source.sql) ?? likeliest(aggregate, fitting);
    return AGGREGATES[aggregate].write(source?.sql ?? "");
  };
  switch (kind) {
    case "count":
      return { sql: COUNT_ROWS };
    case "sql":
      return { sql: was.sql ?? was.inner ?? COUNT_ROWS };
    case "per":
      return { per: likeliest("distinct", sources)?.sql ?? "", inner: COUNT_ROWS, outer: "avg" };
    case "balance":
      return { sql: aggregated(known?.aggregate ?? "sum"), over_time: "last" };
    case "ratio":
    case "growth": {
      const shifted = kind === "growth" ? earlier.findLast(({ definition }) => definition.shift) : undefined;
      const top = shifted?.definition.of ?? earlier.at(-1)?.name ?? "";
      const bottom = (shifted ?? earlier[0])?.name ?? "";
      return { sql: writeRatio({ top, bottom, ...readRatio(was.sql), isGrowth: kind === "growth" }) };
    }
    case "rolling":
    case "to_date":
    case "shift":
    case "returning": {
      const fitting = operandsFor(kind, earlier);
      const operand =
        fitting.find(({ name }) => name === was.of) ??
        fitting.findLast(({ definition }) => kindOf(definition, { sources, earlier }) in AGGREGATES) ??
        fitting[0];
      return { of: operand?.name ?? "", [kind]: FIRST_WINDOWS[kind] };
    }
    default:
      return { sql: aggregated(kind) };
  }
}

/** Undefined for SQL that the form cannot read. */
export function suggestedName(definition: Definition, scope: Scope): string | undefined {
  const { of, sql, over_time, rolling, to_date, shift } = definition;
  const snake = (text = "") => Object.values(readDuration(text) ?? {}).join("_");
  const [known, ratio] = [recognise(sql, scope.sources), readRatio(sql)];
  switch (kindOf(definition, scope)) {
    case "count":
      return "rows";
    case "rolling":
      return `${of}_${snake(rolling)}`;
    case "to_date":
      return to_date === "all" ? `${of}_to_date` : `${of}_${to_date}_to_date`;
    case "shift":
      return `${of}_${snake(shift)}_earlier`;
    case "returning":
      return `returning_${of}`;
    case "ratio":
      return `${ratio?.top}_per_${ratio?.bottom}`;
    case "growth":
      return `${ratio?.top}_growth`;
    case "balance":
      return known && `${over_time === "first" ? "opening" : "closing"}_${known.source.name}`;
    default:
      return known && `${AGGREGATES[known.aggregate].prefix}_${known.source.name}`;
  }
}
