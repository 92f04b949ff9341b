/** Controls that show how a file was read, and overrule it. */

import { ChevronDown } from "lucide-react";
import type { Schemas } from "../api/types";
import { typeInWords } from "../format/values";
import { CountInput, Field, Select, TextInput } from "../ui/Inputs";
import { Menu } from "../ui/Menu";
import type { ReadingOptions } from "./send";

const AUTOMATIC = ["", "Automatic"] as const;
const DELIMITERS = [
  AUTOMATIC,
  [",", "Comma"],
  [";", "Semicolon"],
  ["\t", "Tab"],
  ["|", "Pipe"],
  [" ", "Space"],
] as const;
const ENCODINGS = [
  AUTOMATIC,
  "utf-8",
  "utf-16",
  "windows-1252",
  "windows-1250",
  "windows-1251",
  "shift_jis",
  "gb18030",
];
const DECIMALS = [AUTOMATIC, [".", "1,234.5"], [",", "1.234,5"]] as const;
const ORDERS = [AUTOMATIC, ["dmy", "Day first"], ["mdy", "Month first"], ["ymd", "Year first"]] as const;
const SKIP_OR_KEEP = [AUTOMATIC, ["skip", "Leave out"], ["keep", "Load as data"]] as const;
const TYPES = [
  AUTOMATIC,
  ["VARCHAR", "Text"],
  ["BIGINT", "Whole number"],
  ["DOUBLE", "Number"],
  ["DATE", "Date"],
  ["TIMESTAMP", "Date and time"],
  ["BOOLEAN", "True or false"],
] as const;

type Notation = NonNullable<ReadingOptions["columns"]>[string];
type Props<T> = { options: T; onChange: (options: T) => void };

export function FileCorrections({
  reading,
  options,
  onChange,
}: Props<ReadingOptions> & { reading?: Schemas["Reading"] }) {
  const set = (changes: ReadingOptions) => onChange({ ...options, ...changes });
  const format = reading?.format;
  if (format === "parquet" || format === "arrow") return null;
  const isText = !format || format === "csv";
  return (
    <div className="fields">
      {isText && (
        <Field label="Separator">
          <Select<string>
            value={options.delimiter ?? reading?.delimiter ?? ""}
            options={DELIMITERS}
            onChange={(mark) => set({ delimiter: mark || undefined })}
          />
        </Field>
      )}
      {format !== "xlsx" && (
        <Field label="Encoding">
          <Select<string>
            value={options.encoding ?? reading?.encoding ?? ""}
            options={ENCODINGS}
            onChange={(name) => set({ encoding: name || undefined })}
          />
        </Field>
      )}
      {(!format || format === "xlsx") && (
        <Field label="Sheet">
          <TextInput
            placeholder={reading?.sheet ?? ""}
            value={options.sheet ?? ""}
            onChange={(sheet) => set({ sheet: sheet || undefined })}
          />
        </Field>
      )}
      {format !== "json" && (
        <>
          <Field label="Header row (0 for none)">
            <CountInput
              placeholder={String(reading?.header_row ?? "")}
              value={options.header_row}
              onChange={(header_row) => set({ header_row })}
            />
          </Field>
          <Field label="Rows to skip below it">
            <CountInput value={options.skip_rows} onChange={(skip_rows) => set({ skip_rows })} />
          </Field>
          <Field label="Rows to skip at the end">
            <CountInput value={options.skip_footer} onChange={(skip_footer) => set({ skip_footer })} />
          </Field>
          <Field label="Rows of totals">
            <Select
              value={options.totals ?? ""}
              options={SKIP_OR_KEEP}
              onChange={(totals) => set({ totals: totals || undefined })}
            />
          </Field>
          <Field label="Repeats of the header">
            <Select
              value={options.repeated_headers ?? ""}
              options={SKIP_OR_KEEP}
              onChange={(repeats) => set({ repeated_headers: repeats || undefined })}
            />
          </Field>
        </>
      )}
      <NotationFields options={options} onChange={set} />
    </div>
  );
}

export function ColumnCorrections({
  column,
  options,
  onChange,
}: Props<ReadingOptions> & { column: Schemas["ColumnReading"] }) {
  const own = options.columns?.[column.name] ?? {};
  const set = (changes: Notation) =>
    onChange({ ...options, columns: { ...options.columns, [column.name]: { ...own, ...changes } } });
  const trigger = (
    <button type="button" className="column-heading" title="Change how this column is read">
      <strong>{column.name}</strong>{" "}
      <span>
        {typeInWords(column.type)}
        <ChevronDown />
      </span>
    </button>
  );
  return (
    <Menu label={`How ${column.name} is read`} trigger={trigger}>
      <div className="stack column-form">
        <Field label="Type">
          <Select<string>
            value={own.type ?? ""}
            options={TYPES}
            onChange={(type) => set({ type: type || undefined })}
          />
        </Field>
        <NotationFields options={own} onChange={set} />
        <Field label="Words for no value, between commas">
          <input
            placeholder={column.nulls?.join(", ")}
            defaultValue={own.nulls?.join(", ")}
            onChange={({ target }) => set({ nulls: wordsIn(target.value) })}
          />
        </Field>
        <label className="row">
          <input
            type="checkbox"
            checked={own.nulls?.length === 0}
            onChange={(event) => set({ nulls: event.target.checked ? [] : undefined })}
          />
          Keep words like {column.nulls?.[0] ?? "NA"} as text
        </label>
      </div>
    </Menu>
  );
}

function wordsIn(text: string): string[] | undefined {
  const words = text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  return words.length ? words : undefined;
}

function NotationFields({ options, onChange }: Props<Omit<Notation, "type" | "nulls">>) {
  return (
    <>
      <Field label="Numbers">
        <Select
          value={options.decimal ?? ""}
          options={DECIMALS}
          onChange={(mark) => onChange({ decimal: mark || undefined })}
        />
      </Field>
      <Field label="Dates">
        <Select
          value={options.date_order ?? ""}
          options={ORDERS}
          onChange={(order) => onChange({ date_order: order || undefined })}
        />
      </Field>
      <Field label="Two-digit years end in">
        <CountInput value={options.year_cutoff} onChange={(year_cutoff) => onChange({ year_cutoff })} />
      </Field>
    </>
  );
}
