import { useId } from "react";
import { inPattern } from "../format/patterns";
import { Field, TextInput } from "../ui/Inputs";
import type { Details } from "./definitions";

const PATTERNS = ["#,##0", "#,##0.00", "$#,##0", "€#,##0.00", "0.0%", '#,##0.0,"k"'];

const sample = (pattern?: string | null) =>
  inPattern(pattern, pattern?.includes("%") ? 0.1234 : 1234.5, "DOUBLE") ??
  inPattern(pattern, "2025-03-31", "DATE");

type Props = { name: string; details: Details; onChange: (changes: Details) => void };

/** How a dimension or a measure is shown. None of it changes a figure. */
export function DetailsForm({ name, details, onChange }: Props) {
  const id = useId();
  const input = (part: keyof Details, placeholder: string) => (
    <TextInput
      placeholder={placeholder}
      value={details[part] ?? ""}
      onChange={(text) => onChange({ [part]: text || undefined })}
    />
  );
  const shown = sample(details.format);
  return (
    <fieldset className="stack details-form" aria-label={`How ${name} is shown`}>
      <Field label="Label">{input("label", name)}</Field>
      <Field label="Description">{input("description", "Shown when it is pointed at")}</Field>
      <Field label="Format">{input("format", "As in a spreadsheet")}</Field>
      <div className="row wrap patterns">
        {PATTERNS.map((format) => (
          <button
            key={format}
            type="button"
            className="button"
            title={format}
            aria-describedby={id}
            aria-pressed={format === details.format}
            onClick={() => onChange({ format: format === details.format ? undefined : format })}
          >
            {sample(format)}
          </button>
        ))}
      </div>
      <p id={id} className="caption">
        {shown
          ? `Looks like ${shown}`
          : details.format
            ? "This format cannot be read."
            : "Choose a format, or type one."}
      </p>
    </fieldset>
  );
}
