import { useState } from "react";
import { tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Field, Select, TextInput } from "../ui/Inputs";
import { Card } from "../ui/Page";
import { Dimensions } from "./Dimensions";
import { type Draft, sourcesOf, specOf } from "./draft";
import { startingDraft } from "./guesses";
import { Joins } from "./Joins";
import { Measures } from "./Measures";
import { TimeSettings } from "./TimeSettings";

const CUBOIDS = [
  ["all", "Every combination"],
  ["rollup", "A rollup, in the order given"],
  ["1", "One dimension at a time"],
  ["2", "Up to two at a time"],
  ["3", "Up to three at a time"],
] as const;

type Props = { draft: Draft; tables: Table[]; onChange: (draft: Draft) => void };

export function SpecForm({ draft, tables, onChange }: Props) {
  const set = (changes: Partial<Draft>) => onChange({ ...draft, ...changes });
  const sources = sourcesOf(draft, tables);
  const isCustom = draft.grouping_sets || draft.mandatory?.length || draft.joint?.length;
  const cuboids = isCustom
    ? "As the definition lists them"
    : draft.kind === "rollup"
      ? "rollup"
      : String(draft.max_dimensions ?? "all");
  const chooseCuboids = (choice: string) => {
    const cleared = { grouping_sets: undefined, mandatory: undefined, joint: undefined };
    set({
      ...cleared,
      kind: choice === "rollup" ? choice : undefined,
      max_dimensions: Number(choice) || undefined,
    });
  };
  return (
    <>
      <Card title="Rows">
        <div className="row pair">
          <TableChoice draft={draft} tables={tables} onChange={onChange} />
          <Field label="Only rows where (optional)">
            <TextInput
              className="code"
              placeholder="amount > 0"
              value={draft.where ?? ""}
              onChange={(where) => set({ where: where || undefined })}
            />
          </Field>
        </div>
        <Joins key={draft.from} draft={draft} tables={tables} onChange={(joins) => set({ joins })} />
      </Card>
      <TimeSettings draft={draft} sources={sources} onChange={onChange} />
      <Card title="Dimensions" note="What to group and filter by">
        <Dimensions draft={draft} sources={sources} onChange={(dimensions) => set({ dimensions })} />
        <div className="row pair">
          <Field label="Totals to work out ahead">
            <Select<string> value={cuboids} options={CUBOIDS} onChange={chooseCuboids} />
          </Field>
          <Field label="Only cells where (optional)">
            <TextInput
              className="code"
              placeholder="count(*) >= 10"
              value={draft.having ?? ""}
              onChange={(having) => set({ having: having || undefined })}
            />
          </Field>
        </div>
      </Card>
      <Card title="Measures" note="The figures in each cell">
        <Measures draft={draft} sources={sources} onChange={(measures) => set({ measures })} />
      </Card>
    </>
  );
}

/** Another table starts the form again, so this asks if it holds more than a first guess. */
function TableChoice({ draft, tables, onChange }: Props) {
  const [wanted, setWanted] = useState<string>();
  const current = tableNamed(tables, draft.from);
  const start = (name: string) => {
    setWanted(undefined);
    onChange(startingDraft(tableNamed(tables, name) as Table));
  };
  const isGuess = current && JSON.stringify(specOf(startingDraft(current))) === JSON.stringify(specOf(draft));
  return (
    <>
      <Field label="Table">
        <Select
          value={current?.name ?? draft.from}
          options={tables.map(({ name }) => name)}
          onChange={isGuess ? start : setWanted}
        />
      </Field>
      {wanted !== undefined && (
        <Dialog
          title={`Start again from ${wanted}?`}
          onClose={() => setWanted(undefined)}
          action={
            <Button kind="danger" onClick={() => start(wanted)}>
              Start again
            </Button>
          }
        >
          <p>A first guess for that table replaces the form's joins, dimensions and measures.</p>
        </Dialog>
      )}
    </>
  );
}
