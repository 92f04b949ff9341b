/** Controls that show how a file was read, and overrule it. */

import { ChevronDown } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { Schemas } from "../api/types";
import { typeInWords } from "../format/values";
import { Clipped } from "../ui/Clipped";
import { Checkbox, CountInput, Field, Select, TextInput } from "../ui/Inputs";
import { Menu } from "../ui/Menu";
import { UNKNOWN_TYPE } from "./ColumnType";
import {
  CHOICES,
  type ColumnOptions,
  LABELS,
  type Option,
  type ReadingOptions,
  valueInWords,
} from "./reading";
import { TypeInput } from "./settings/TypeInput";

type Values = Partial<Record<Option, unknown>>;

type ControlProps = {
  option: Option;
  own: Values;
  /** What the table's settings say, which holds unless `own` overrules it. */
  saved?: Values;
  /** What the server worked out. */
  found?: Values;
  autoFocus?: boolean;
  set: (changes: object) => void;
};

/** `data-option` lets a message move the focus to it. */
function Control({ option, own, saved, found, autoFocus, set }: ControlProps) {
  const [value, kept] = [own[option], saved?.[option]];
  const fallback = kept ?? found?.[option];
  const common = {
    "data-option": option,
    autoFocus,
    onChange: (next: unknown) => set({ [option]: next === "" ? undefined : next }),
  };
  const choices = CHOICES[option];
  if (choices) {
    const unset = kept == null ? "Automatic" : `Saved: ${valueInWords(option, kept)}`;
    const shown = value ?? (kept == null ? fallback : null) ?? "";
    return (
      <Field label={LABELS[option]}>
        <Select<string> {...common} value={String(shown)} options={[["", unset], ...choices]} />
      </Field>
    );
  }
  const placeholder = fallback == null ? undefined : valueInWords(option, fallback);
  if (option === "nulls") {
    return (
      <Field label={LABELS.nulls}>
        <WordsInput {...common} placeholder={placeholder} value={value as string[] | undefined} />
      </Field>
    );
  }
  return (
    <Field label={option === "header_row" ? `${LABELS[option]} (0 for none)` : LABELS[option]}>
      <CountInput {...common} placeholder={placeholder} value={value as number | undefined} />
    </Field>
  );
}

const OF_VALUES: Option[] = ["decimal", "date_order", "year_cutoff", "nulls"];
const OF_ROWS: Option[] = ["header_row", "skip_rows", "skip_footer", "totals", "repeated_headers"];
const OF_FORMAT: Record<Schemas["Reading"]["format"], Option[]> = {
  csv: ["delimiter", "encoding", ...OF_ROWS, ...OF_VALUES],
  xlsx: [...OF_ROWS, ...OF_VALUES],
  json: ["encoding", ...OF_VALUES],
  parquet: [],
  arrow: [],
};

type FileProps = {
  reading?: Partial<Schemas["Reading"]>;
  saved?: ReadingOptions;
  options: ReadingOptions;
  onChange: (options: ReadingOptions) => void;
  children?: ReactNode;
};

export function FileCorrections({ reading, saved, options, onChange, children }: FileProps) {
  const set = (changes: object) => onChange({ ...options, ...changes });
  const shown = OF_FORMAT[reading?.format ?? "csv"];
  if (!shown.length) return null;
  return (
    <div className="fields corrections">
      {shown.map((option) => (
        <Control key={option} option={option} own={options} saved={saved} found={reading} set={set} />
      ))}
      {children}
    </div>
  );
}

/** A column that was never read has only a name. */
export type ShownColumn = { name: string; type?: string; nulls?: string[] };

type ColumnProps = {
  column: ShownColumn;
  own?: ColumnOptions;
  declared?: string;
  set: (changes: ColumnOptions) => void;
  /** The control that takes the focus when it opens. */
  focus?: Option;
  open?: boolean;
  onOpenChange?: (open: boolean) => void;
};

export function ColumnCorrections({ column, own = {}, declared, set, focus, ...menu }: ColumnProps) {
  const type = column.type ?? own.type;
  const trigger = (
    <button type="button" className="column-heading" title="Change how this column is read">
      <strong>
        <Clipped>{column.name}</Clipped>
      </strong>{" "}
      <span>
        {type === UNKNOWN_TYPE ? "no values" : type ? typeInWords(type) : "automatic"}
        <ChevronDown />
      </span>
    </button>
  );
  const found = { nulls: column.nulls?.length ? column.nulls : undefined };
  return (
    <Menu label={`How ${column.name} is read`} trigger={trigger} {...menu}>
      <div className="stack column-form">
        <Control option="type" own={own} saved={{ type: declared }} set={set} />
        <Field label="Or any SQL type">
          <TypeInput value={own.type ?? ""} onChange={(text) => set({ type: text || undefined })} />
        </Field>
        {OF_VALUES.map((option) => (
          <Control
            key={option}
            option={option}
            own={own}
            autoFocus={option === focus}
            found={found}
            set={set}
          />
        ))}
        <Checkbox
          label={`Keep words like ${column.nulls?.[0] ?? "NA"} as text`}
          checked={own.nulls?.length === 0}
          onChange={(keeps) => set({ nulls: keeps ? [] : undefined })}
        />
      </div>
    </Menu>
  );
}

type WordsProps = {
  id?: string;
  placeholder?: string;
  value?: string[] | null;
  onChange: (words?: string[]) => void;
};

/** The text stays as it was typed for as long as it means the same words. */
export function WordsInput({ value, onChange, placeholder, ...rest }: WordsProps) {
  const [typed, setTyped] = useState("");
  const joined = value?.join(", ") ?? "";
  const change = (text: string) => {
    setTyped(text);
    onChange(wordsIn(text));
  };
  return (
    <TextInput
      {...rest}
      placeholder={value?.length === 0 ? "none" : (placeholder ?? "Between commas")}
      value={(wordsIn(typed)?.join(", ") ?? "") === joined ? typed : joined}
      onChange={change}
    />
  );
}

function wordsIn(text: string): string[] | undefined {
  const words = text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  return words.length ? words : undefined;
}
