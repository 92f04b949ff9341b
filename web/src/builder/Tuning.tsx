import type { Schemas } from "../api/types";
import { CountInput, Field, Select } from "../ui/Inputs";

export type Options = Schemas["Options"];

const CHOICES = {
  join: ["broadcast", "mesh", "one_phase", "sequential"],
  balance: ["greedy", "hash"],
  rollup: ["one_round", "chained"],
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
            <CountInput
              placeholder={Array.isArray(options[name]) ? "As listed" : "Automatic"}
              value={typeof options[name] === "number" ? options[name] : undefined}
              onChange={(count) => onChange({ ...options, [name]: count })}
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
        <Field label="index">
          <Select
            value={String(options.index ?? "")}
            options={[
              ["", "Automatic"],
              ["true", "Keep an index"],
              ["false", "Leave it out"],
            ]}
            onChange={(choice) => onChange({ ...options, index: choice ? choice === "true" : undefined })}
          />
        </Field>
      </div>
      {options.index === false && (
        <p className="muted">
          With no index, each refresh rebuilds the cube, and a slice that the stored cuboids cannot answer
          starts a job.
        </p>
      )}
    </details>
  );
}
