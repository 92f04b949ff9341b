/** Reading options: what the page calls them, and which of them a table keeps. */

import type { Schemas, Table } from "../api/types";

export type ReadingOptions = Schemas["ReadingOptions"];
export type ColumnOptions = Schemas["ColumnOptions"];
export type Option = Exclude<keyof ReadingOptions | keyof ColumnOptions, "columns">;
type Settings = Table["settings"];

export const LABELS: Record<Option, string> = {
  delimiter: "Separator",
  encoding: "Encoding",
  sheet: "Sheets",
  sheets: "Sheets",
  sheet_column: "Sheet name column",
  header_row: "Header row",
  skip_rows: "Rows to skip below it",
  skip_footer: "Rows to skip at the end",
  totals: "Rows of totals",
  repeated_headers: "Repeats of the header",
  decimal: "Numbers",
  date_order: "Dates",
  year_cutoff: "Two-digit years end in",
  nulls: "Words for no value",
  type: "Type",
};

type Choices = readonly (readonly [string, string])[];

const SKIP_OR_KEEP: Choices = [
  ["skip", "Leave out"],
  ["keep", "Load as data"],
];
const ENCODINGS =
  "utf-8 utf-16 windows-1250 windows-1251 windows-1252 windows-1253 windows-1254 windows-1255 windows-1256 cp850 mac-roman shift_jis gb18030 big5 euc-kr";

export const CHOICES: Partial<Record<Option, Choices>> = {
  delimiter: [
    [",", "Comma"],
    [";", "Semicolon"],
    ["\t", "Tab"],
    ["|", "Pipe"],
    [" ", "Space"],
    [":", "Colon"],
  ],
  encoding: ENCODINGS.split(" ").map((name) => [name, name]),
  totals: SKIP_OR_KEEP,
  repeated_headers: SKIP_OR_KEEP,
  decimal: [
    [".", "1,234.5"],
    [",", "1.234,5"],
  ],
  date_order: [
    ["dmy", "Day first"],
    ["mdy", "Month first"],
    ["ymd", "Year first"],
  ],
  type: [
    ["VARCHAR", "Text"],
    ["BIGINT", "Whole number"],
    ["DOUBLE", "Number"],
    ["DECIMAL(18,2)", "Exact, to two places"],
    ["DATE", "Date"],
    ["TIMESTAMP", "Date and time"],
    ["BOOLEAN", "True or false"],
  ],
};

const COUNTS: Option[] = ["header_row", "skip_rows", "skip_footer", "year_cutoff"];
export const OF_A_COLUMN: Option[] = ["type", "decimal", "date_order", "year_cutoff", "nulls"];
const OF_A_FILE = (Object.keys(LABELS) as Option[]).filter((option) => option !== "type");

/** These belong to one file. A kept encoding would garble a later file in UTF-8, and the server learns it anyway. */
const NOT_KEPT: Option[] = ["encoding", "sheet", "sheets"];

export function valueInWords(option: Option, value: unknown): string {
  if (Array.isArray(value)) return value.join(", ") || "none";
  return CHOICES[option]?.find(([each]) => each === value)?.[1] ?? String(value);
}

/** A value as a message or a question writes it. */
export function parseValue(option: Option, text: string): unknown {
  if (option === "nulls") return text ? [text] : [];
  return COUNTS.includes(option) ? Number(text) : text;
}

export const isSameColumn = (a: string, b: string) => a.toLowerCase() === b.toLowerCase();

export function ofColumn<T>(byColumn: Record<string, T> | undefined, column: string): T | undefined {
  return Object.entries(byColumn ?? {}).find(([name]) => isSameColumn(name, column))?.[1];
}

/** A load's entry for a column takes the place of the table's, so it starts from that. */
export function withColumn(
  options: ReadingOptions,
  column: string,
  changes: ColumnOptions,
  saved?: ReadingOptions,
): ReadingOptions {
  const own = ofColumn(options.columns, column) ?? ofColumn(saved?.columns, column);
  const others = Object.entries(options.columns ?? {}).filter(([name]) => !isSameColumn(name, column));
  return { ...options, columns: Object.fromEntries([...others, [column, { ...own, ...changes }]]) };
}

function given(options: object): [Option, unknown][] {
  return Object.entries(options).filter(([name, value]) => name in LABELS && value != null) as [
    Option,
    unknown,
  ][];
}

/** For a merge patch, in which only `null` clears an option. */
function orNull(names: Option[], options: object) {
  return Object.fromEntries([...names.map((name) => [name, null]), ...given(options)]);
}

const columnPatch = (options: ColumnOptions) => (given(options).length ? orNull(OF_A_COLUMN, options) : null);

/** The patch that has later files read as this one was. Types go where a table's other types are declared. */
export function keepingPatch(options: ReadingOptions, columns: string[]): Schemas["TablePatch"] | undefined {
  const file = given(options).filter(([option]) => !NOT_KEPT.includes(option));
  const own = Object.entries(options.columns ?? {}).filter(([name]) =>
    columns.some((each) => isSameColumn(each, name)),
  );
  if (!file.length && !own.length) return undefined;
  const notations = own.map(([name, each]) => [name, columnPatch({ ...each, type: undefined })]);
  return {
    reading: { ...Object.fromEntries(file), columns: Object.fromEntries(notations) },
    types: Object.fromEntries(own.flatMap(([name, { type }]) => (type ? [[name, type]] : []))),
  };
}

/** The patch that makes a table's `reading` exactly `wanted`. */
export function readingPatch(saved: ReadingOptions, wanted: ReadingOptions): Schemas["TablePatch"] {
  const columns = [
    ...Object.keys(saved.columns ?? {}).map((name) => [name, null]),
    ...Object.entries(wanted.columns ?? {}).map(([name, each]) => [name, columnPatch(each)]),
  ];
  return { reading: { ...orNull(OF_A_FILE, wanted), columns: Object.fromEntries(columns) } };
}

export function optionsInWords(options: object): string[] {
  return given(options).map(([option, value]) => `${LABELS[option]}: ${valueInWords(option, value)}`);
}

/** So that a right-to-left name does not reorder what follows it. */
const isolated = (name: string) => `\u2068${name}\u2069`;

/** What a table's settings say about a load, less what the load overrules. */
export function savedInWords({ reading = {}, types = {} }: Settings, options: ReadingOptions): string[] {
  const overruled = given(options).map(([option]) => LABELS[option]);
  const file = given(reading).filter(([option]) => !overruled.includes(LABELS[option]));
  const columns = Object.entries(reading.columns ?? {}).filter(([name]) => !ofColumn(options.columns, name));
  const isTyped = (name: string) =>
    (ofColumn(options.columns, name) ?? ofColumn(reading.columns, name))?.type;
  return [
    ...optionsInWords(Object.fromEntries(file)),
    ...columns.map(([name, each]) => `${isolated(name)} (${optionsInWords(each).join(", ")})`),
    ...Object.entries(types).flatMap(([name, type]) =>
      isTyped(name) ? [] : `${isolated(name)}: ${valueInWords("type", type)}`,
    ),
  ];
}
