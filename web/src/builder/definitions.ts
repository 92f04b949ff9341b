/** The measures of a draft: what each kind writes in a spec, and how it is known again. */

import { sqlName } from "../format/quoting";

export type Details = { label?: string | null; description?: string | null; format?: string | null };

/** Every form of a measure, as one object. */
export type Definition = Details &
  Partial<Record<"sql" | "over_time" | "per" | "inner" | "outer" | "of" | Window, string>>;

export type Measure = {
  key: number;
  name: string;
  definition: Definition;
  /** The keys of the measures that it names, so that it follows them when they are renamed. */
  operands: (number | undefined)[];
};

export const WINDOWS = ["rolling", "to_date", "shift", "returning"] as const;
export type Window = (typeof WINDOWS)[number];

export const windowOf = (definition: Definition) => WINDOWS.find((each) => definition[each] !== undefined);

export const detailsOf = ({ label, description, format }: Details): Details => ({
  label,
  description,
  format,
});

export type Ratio = { top: string; bottom: string; isGrowth: boolean };

const NAME = String.raw`([A-Za-z_]\w*|"(?:[^"]|"")+")`;
const RATIO = new RegExp(String.raw`^${NAME} / (?:nullif\(${NAME}, 0\)|${NAME})( - 1)?$`);

export function writeRatio({ top, bottom, isGrowth }: Ratio): string {
  return `${sqlName(top)} / nullif(${sqlName(bottom)}, 0)${isGrowth ? " - 1" : ""}`;
}

export function readRatio(sql = ""): Ratio | undefined {
  const [, top, guarded, bare, growth] = RATIO.exec(sql) ?? [];
  const unquoted = (name = "") => (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name);
  return top ? { top: unquoted(top), bottom: unquoted(guarded ?? bare), isGrowth: !!growth } : undefined;
}

function operandNames({ of, sql }: Definition): string[] {
  const ratio = readRatio(sql);
  return of !== undefined ? [of] : ratio ? [ratio.top, ratio.bottom] : [];
}

// A draft outlives the page, so a later page must not hand out its keys again.
let lastKey = Date.now();

export function measureOf(name: string, written: string | Definition, earlier: Measure[] = []): Measure {
  const definition = typeof written === "string" ? { sql: written } : withoutBlanks(written);
  return redefined({ key: ++lastKey, name, definition, operands: [] }, definition, earlier);
}

export function redefined(measure: Measure, definition: Definition, earlier: Measure[]): Measure {
  const operands = operandNames(definition).map((name) => earlier.find((each) => each.name === name)?.key);
  return { ...measure, definition, operands };
}

/** Gives each measure the names that its operands have now. */
export function withCurrentNames(measures: Measure[]): Measure[] {
  return measures.map((measure) => {
    const { definition, operands } = measure;
    const written = operandNames(definition);
    const names = written.map((name, n) => measures.find(({ key }) => key === operands[n])?.name || name);
    if (names.every((name, n) => name === written[n])) return measure;
    const [top = "", bottom = ""] = names;
    const ratio = readRatio(definition.sql);
    const changes = ratio ? { sql: writeRatio({ ...ratio, top, bottom }) } : { of: top };
    return { ...measure, definition: { ...definition, ...changes } };
  });
}

/** As a spec holds it: plain SQL needs no object. */
export function written(definition: Definition): string | Definition {
  const { sql, ...rest } = withoutBlanks(definition);
  return sql !== undefined && !Object.keys(rest).length ? sql : withoutBlanks(definition);
}

function withoutBlanks(definition: Definition): Definition {
  return Object.fromEntries(Object.entries(definition).filter(([, value]) => value != null));
}
