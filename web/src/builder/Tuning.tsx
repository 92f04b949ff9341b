import type { Schemas } from "../api/types";
import { Field, Select, TextInput } from "../ui/Inputs";

export type Options = Schemas["Options"];

const CHOICES = {
  join: ["broadcast", "mesh", "one_phase", "sequential"],
  balance: ["greedy", "hash"],
  holistic: ["chains", "select"],
  refresh: ["incremental", "full"],
} satisfies { [Name in keyof Options]?: Options[Name][] };

export function Tuning({ options, onChange }: { options: Options; onChange: (options: Options) => void }) {
  return (
    <details className="card tuning">
      <summary>Overrule the planner</summary>
      <div className="fields">
        {(["partitions", "pivot", "phases"] as const).map((name) => (
          <Field key={name} label={name}>
            <TextInput
              type="number"
              min={0}
              placeholder={Array.isArray(options[name]) ? "As listed" : "Automatic"}
              value={typeof options[name] === "number" ? String(options[name]) : ""}
              onChange={(text) => onChange({ ...options, [name]: text ? Number(text) : undefined })}
            />
          </Field>
        ))}
        {(Object.keys(CHOICES) as (keyof typeof CHOICES)[]).map((name) => (
          <Field key={name} label={name}>
            <Select<string>
              value={options[name] ?? ""}
              options={[["", "Automatic"], ...CHOICES[name]]}
              onChange={(choice) => onChange({ ...options, [name]: choice || undefined })}
            />
          </Field>
        ))}
      </div>
    </details>
  );
}
