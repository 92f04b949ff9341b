/** How a file was read, or why it was refused. The controls that would change that stay in either case. */

import { useRef, useState } from "react";
import { ApiError, hasStatus } from "../api/client";
import type { Schemas, Table } from "../api/types";
import { Button } from "../ui/Button";
import { DataTable, valueColumns } from "../ui/DataTable";
import { Notice } from "../ui/Notice";
import { ColumnCorrections, FileCorrections, type ShownColumn } from "./Corrections";
import { Message, sectionLink } from "./Message";
import { columnIn, type Mention } from "./messages";
import {
  isSameColumn,
  OF_A_COLUMN,
  type Option,
  ofColumn,
  parseValue,
  type ReadingOptions,
  savedInWords,
  withColumn,
} from "./reading";
import { SheetColumn, Sheets } from "./Sheets";

type Reading = Schemas["Reading"];

type Props = {
  table?: Table;
  trial: { data?: Schemas["StoredBatch"]; error: Error | null; refetch: () => unknown };
  options: ReadingOptions;
  onChange: (options: ReadingOptions) => void;
};

export function FileReading({ table, trial, options, onChange }: Props) {
  const { reading, preview } = (!trial.error && trial.data) || {};
  const [last, setLast] = useState<Reading>();
  if (reading && reading !== last) setLast(reading);
  const [opened, setOpened] = useState<{ column: string; option?: Option }>();
  const root = useRef<HTMLDivElement>(null);
  const problem = trial.error instanceof ApiError ? trial.error.problem : undefined;
  const saved = table?.settings.reading;
  const sheets = problem?.available_sheets ?? last?.available_sheets ?? [];
  const columns =
    reading?.columns ?? columnsOfRefused(last?.columns ?? table?.columns ?? [], options, problem);

  const correct = ({ option = "type", value }: Mention, named?: string) => {
    const column =
      OF_A_COLUMN.includes(option) && columns.find(({ name }) => named && isSameColumn(name, named))?.name;
    if (value !== undefined) {
      onChange(
        column ? withColumn(options, column, { [option]: value }, saved) : { ...options, [option]: value },
      );
    }
    if (column) {
      const headings = root.current?.querySelectorAll(".column-heading");
      headings?.[columns.findIndex(({ name }) => name === column)]?.scrollIntoView({
        block: "nearest",
        inline: "center",
      });
      return setOpened({ column, option });
    }
    const control =
      option === "type" ? ".column-heading" : `[data-option=${option === "sheet" ? "sheets" : option}]`;
    const found = root.current?.querySelector<HTMLElement>(control);
    if (found) found.focus();
    // A saved option that does not apply to this file has its only control in the settings.
    else if (table) window.open(sectionLink(table.name, "reading"));
  };
  const message = (text: string) => <Message text={text} table={table?.name} correct={correct} />;
  const applied = table ? savedInWords(table.settings, options) : [];
  const isCorrected = Object.values(options).some((value) => value !== undefined);
  const undo = isCorrected && <Button onClick={() => onChange({})}>Undo my corrections</Button>;
  const controls = { saved, options, onChange };
  const cells = valueColumns(reading?.columns ?? []);

  return (
    <div ref={root} className="stack">
      {problem?.question ? (
        <Question question={problem.question} message={problem.detail} {...controls} />
      ) : (
        trial.error && (
          <Notice
            tone="bad"
            action={
              isRefusal(trial.error) ? undo : <Button onClick={() => trial.refetch()}>Try again</Button>
            }
          >
            {message(trial.error.message)}
          </Notice>
        )
      )}
      {table && applied.length > 0 && (
        <Notice tone="plain">
          <span>
            The table's saved corrections apply. {applied.join("; ")}.{" "}
            <a className="mention" href={sectionLink(table.name, "reading")} target="_blank" rel="noopener">
              Change them
            </a>
          </span>
        </Notice>
      )}
      {reading?.notes.map((text) => (
        <Notice key={text} tone="warn">
          {message(text)}
        </Notice>
      ))}
      {sheets.length > 0 && (
        <Sheets available={sheets} read={sheetsOf(reading)} isNewTable={!table} {...controls} />
      )}
      <FileCorrections reading={reading ?? { format: sheets.length ? "xlsx" : last?.format }} {...controls}>
        {sheets.length > 0 && <SheetColumn {...controls} />}
      </FileCorrections>
      {columns.length > 0 && (
        <div className="preview">
          <DataTable
            short
            label="Preview"
            rows={preview ?? []}
            columns={columns.map((column, position) => ({
              title: column.name,
              cell: () => null,
              ...cells[position],
              heading: (
                <ColumnCorrections
                  column={column}
                  own={ofColumn(options.columns, column.name) ?? ofColumn(saved?.columns, column.name)}
                  declared={ofColumn(table?.settings.types, column.name)}
                  set={(changes) => onChange(withColumn(options, column.name, changes, saved))}
                  open={opened?.column === column.name}
                  focus={opened?.option}
                  onOpenChange={(open) =>
                    setOpened((now) =>
                      open ? { column: column.name } : now?.column === column.name ? undefined : now,
                    )
                  }
                />
              ),
            }))}
          />
        </div>
      )}
    </div>
  );
}

const isRefusal = (error: Error) =>
  !(error instanceof ApiError) || hasStatus(error, 409) || hasStatus(error, 422);

function sheetsOf(reading?: Reading): string[] {
  const parts = reading?.files?.length ? reading.files : [reading];
  return parts.flatMap((part) => part?.sheet ?? []);
}

/** Those that the file is likely to have, and those that a correction or the refusal names. */
function columnsOfRefused(
  known: ShownColumn[],
  options: ReadingOptions,
  problem?: Schemas["Problem"],
): ShownColumn[] {
  const blamed = problem?.question?.column ?? columnIn(problem?.detail ?? "");
  const named = [...Object.keys(options.columns ?? {}), ...(blamed ? [blamed] : [])];
  const all = [
    ...known.map(({ name, type }) => ({ name, type: ofColumn(options.columns, name)?.type ?? type })),
    ...named.map((name) => ({ name })),
  ];
  return all.filter(
    ({ name }, position) => all.findIndex((each) => isSameColumn(each.name, name)) === position,
  );
}

type QuestionProps = Pick<Props, "options" | "onChange"> & { question: Schemas["Question"]; message: string };

/** A file that could be read in two ways comes back with a question, which a click answers. */
function Question({ question, message, options, onChange }: QuestionProps) {
  const option = question.option as Option;
  const doubt = message.split(` Set \`${option}=`)[0];
  if (option === "sheet")
    return <Notice tone="warn">{doubt} Choose one, or several to load as one batch.</Notice>;
  const subject = question.column ? `In the column “${question.column}”, how` : "How";
  return (
    <Notice tone="warn">
      <div className="row wrap question">
        <strong>{question.sample ? `${subject} should “${question.sample}” be read?` : doubt}</strong>
        {question.choices.map(({ value, meaning }) => (
          <Button key={value} onClick={() => onChange({ ...options, [option]: parseValue(option, value) })}>
            {meaning}
          </Button>
        ))}
      </div>
    </Notice>
  );
}
