import { X } from "lucide-react";
import type { Table } from "../../api/types";
import { IconButton } from "../../ui/Button";
import { Field } from "../../ui/Inputs";
import { AddMenu } from "../../ui/Menu";
import { ColumnCorrections, FileCorrections, WordsInput } from "../Corrections";
import { LABELS, ofColumn, optionsInWords, readingPatch, withColumn } from "../reading";
import { SheetColumn } from "../Sheets";
import { columnsBesides } from "./ColumnList";
import { SettingsForm } from "./SettingsForm";

export function ReadingSettings({ table }: { table: Table }) {
  const saved = table.settings.reading ?? {};
  return (
    <SettingsForm
      table={table.name}
      section="reading"
      title="Reading files"
      about="How later batches are read, whichever way they come. Whatever is unset is worked out from each file."
      saved={{ options: saved }}
      patchOf={({ options }) => readingPatch(saved, options)}
    >
      {({ options }, edit) => {
        const onChange = (next: typeof options) => edit({ options: next });
        const columns = Object.entries(options.columns ?? {});
        const without = (column: string) => Object.fromEntries(columns.filter(([name]) => name !== column));
        return (
          <>
            <FileCorrections options={options} onChange={onChange}>
              <Field label={LABELS.sheets}>
                <WordsInput
                  value={options.sheet ? [options.sheet] : options.sheets}
                  onChange={(sheets) => onChange({ ...options, sheet: undefined, sheets })}
                />
              </Field>
              <SheetColumn options={options} onChange={onChange} />
            </FileCorrections>
            {columns.map(([name, own]) => (
              <div key={name} className="row">
                <ColumnCorrections
                  column={{ name, type: own.type ?? ofColumn(table.settings.types, name) }}
                  own={own}
                  declared={ofColumn(table.settings.types, name)}
                  set={(changes) => onChange(withColumn(options, name, changes))}
                />
                <span className="grow muted">{optionsInWords(own).join("; ")}</span>
                <IconButton
                  icon={X}
                  label={`Remove the corrections of ${name}`}
                  onClick={() => onChange({ ...options, columns: without(name) })}
                />
              </div>
            ))}
            <div className="row">
              <AddMenu
                labelled
                label="Correct one column"
                choices={columnsBesides(
                  table,
                  columns.map(([name]) => name),
                ).map((name) => ({
                  name,
                  choose: () => onChange(withColumn(options, name, {})),
                }))}
              />
            </div>
          </>
        );
      }}
    </SettingsForm>
  );
}
