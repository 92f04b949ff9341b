import { Button } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { Field, TextInput } from "../ui/Inputs";
import { LABELS, type ReadingOptions } from "./reading";

type ColumnProps = {
  saved?: ReadingOptions;
  options: ReadingOptions;
  onChange: (options: ReadingOptions) => void;
};

type Props = ColumnProps & {
  available: string[];
  /** Those that the server read, if it could. */
  read: string[];
  /** A new table gets a column for the sheet's name, which is often all that tells its rows apart. */
  isNewTable: boolean;
};

export function Sheets({ available, read, isNewTable, options, onChange }: Props) {
  const chosen = options.sheets ?? read;
  const choose = (sheets: string[]) => {
    const isNowSeveral = isNewTable && sheets.length > 1 && chosen.length < 2;
    const sheet_column = options.sheet_column ?? (isNowSeveral ? "sheet" : undefined);
    onChange({ ...options, sheets: sheets.length ? sheets : undefined, sheet_column });
  };
  const toggle = (sheet: string, isOn: boolean) =>
    choose(available.filter((each) => (each === sheet ? isOn : chosen.includes(each))));
  return (
    <fieldset className="sheets">
      <legend className="caption">{LABELS.sheets}</legend>
      <div className="row wrap">
        {available.map((sheet) => (
          <label key={sheet} className="row checkbox">
            <input
              type="checkbox"
              data-option="sheets"
              checked={chosen.includes(sheet)}
              onChange={(event) => toggle(sheet, event.target.checked)}
            />
            <Clipped>{sheet}</Clipped>
          </label>
        ))}
        {available.length > 1 && (
          <Button kind="quiet" onClick={() => choose(available)}>
            Choose all
          </Button>
        )}
      </div>
    </fieldset>
  );
}

export function SheetColumn({ saved, options, onChange }: ColumnProps) {
  return (
    <Field label={LABELS.sheet_column}>
      <TextInput
        data-option="sheet_column"
        placeholder={saved?.sheet_column ?? "None"}
        value={options.sheet_column ?? ""}
        onChange={(name) => onChange({ ...options, sheet_column: name || undefined })}
      />
    </Field>
  );
}
