import { Plus, X } from "lucide-react";
import { type ReactNode, useRef } from "react";
import { columnNames, tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { capitalised } from "../format/units";
import { Button, IconButton } from "../ui/Button";
import { Field, Select } from "../ui/Inputs";
import { guess, OPTIONAL_PARTS, PARTS, type Source } from "./columns";

export function Section({ title, about, children }: { title: string; about: string; children: ReactNode }) {
  return (
    <section className="stack report-section">
      <div>
        <h3>{title}</h3>
        <p className="muted">{about}</p>
      </div>
      {children}
    </section>
  );
}

type SourceProps = {
  of: keyof typeof PARTS;
  tables: Table[];
  source: Source;
  onChange: (source: Source) => void;
  /** What choosing no table means, where that is allowed. */
  without?: string;
};

/** A table, and which of its columns plays each part. */
export function SourceFields({ of, tables, source, onChange, without }: SourceProps) {
  const columns = columnNames(tableNamed(tables, source.table));
  const names = tables.map(({ name }) => name);
  const optional = OPTIONAL_PARTS[of];
  return (
    <fieldset className="fields" aria-label={capitalised(of)}>
      <Field label={`Table of ${of}`}>
        <Select
          required={!without}
          value={source.table}
          options={without ? [["", without], ...names] : names}
          onChange={(name) => onChange(guess(tableNamed(tables, name), PARTS[of]))}
        />
      </Field>
      {(source.table || !without) &&
        [...PARTS[of], ...(optional ? [optional] : [])].map((part) => (
          <Field key={part} label={`${capitalised(part)} column`}>
            <Select
              required={part !== optional}
              value={source[part] ?? ""}
              options={part === optional ? [["", usual(part, columns)], ...columns] : columns}
              onChange={(name) => onChange({ ...source, [part]: name })}
            />
          </Field>
        ))}
    </fieldset>
  );
}

/** The server takes a column of the part's own name unless it is told another. */
function usual(part: string, columns: string[]): string {
  const own = columns.find((name) => name.toLowerCase() === part);
  return own ? `Default (${own})` : "None";
}

type RowsProps<T> = {
  noun: string;
  rows: T[];
  blank: T;
  least?: number;
  most?: number;
  onChange: (rows: T[]) => void;
  children: (row: T, set: (row: T) => void) => ReactNode;
};

/** Rows of fields that can be added and removed. */
export function Rows<T>({ noun, rows, blank, least = 0, most = 1000, onChange, children }: RowsProps<T>) {
  const list = useRef<HTMLDivElement>(null);
  // The button that was pressed may go, and would take the keyboard's place with it.
  const change = (next: T[], focus: string) => {
    onChange(next);
    requestAnimationFrame(() => list.current?.querySelector<HTMLElement>(focus)?.focus());
  };
  return (
    <div className="stack" ref={list}>
      {rows.map((row, at) => (
        <fieldset key={at} className="report-row" aria-label={`${capitalised(noun)} ${at + 1}`}>
          <div className="fields">
            {children(row, (next) => onChange(rows.map((each, i) => (i === at ? next : each))))}
          </div>
          {rows.length > least && (
            <IconButton
              icon={X}
              label={`Remove ${noun} ${at + 1}`}
              onClick={() =>
                change(
                  rows.filter((_, i) => i !== at),
                  ":scope > .row > button",
                )
              }
            />
          )}
        </fieldset>
      ))}
      {rows.length < most && (
        <div className="row">
          <Button
            icon={Plus}
            onClick={() => change([...rows, blank], "fieldset:last-of-type :is(input, select)")}
          >
            {`Add ${/^[aeiou]/.test(noun) ? "an" : "a"} ${noun}`}
          </Button>
        </div>
      )}
    </div>
  );
}
