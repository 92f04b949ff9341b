import "./report.css";
import { useMutation } from "@tanstack/react-query";
import { Play } from "lucide-react";
import { type FormEvent, useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { columnNames, tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { links } from "../app/links";
import { Button } from "../ui/Button";
import { Checkbox, Field, Select, TextInput } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { guess, PARTS } from "./columns";
import { type Draft, NO_RANGE, newDraft, requestOf } from "./draft";
import { Rows, Section, SourceFields } from "./FormParts";

const CORRECTIONS = [
  ["none", "None"],
  ["holm", "Holm"],
  ["bh", "Benjamini–Hochberg"],
] as const;
const MOST_COMBINED = 4;

type Props = { draft: Draft; tables: Table[]; change: (fields: Partial<Draft>) => void };

export function NewReport({ tables }: { tables: Table[] }) {
  const fitting = (parts: string[]) =>
    tables.map((table) => guess(table, parts)).find((source) => Object.values(source).every(Boolean)) ??
    guess(undefined, parts);
  const [draft, setDraft] = useState(() => newDraft(fitting(PARTS.metrics), fitting(PARTS.assignments)));
  const change = (fields: Partial<Draft>) => setDraft({ ...draft, ...fields });
  const run = useMutation({
    mutationFn: async () => bodyOf(api.POST("/v1/experiments", { body: requestOf(draft) })),
    onSuccess: ({ id }) => navigate(links.experiment(id)),
  });
  const submit = (event: FormEvent) => {
    event.preventDefault();
    run.mutate();
  };
  const props = { draft, tables, change };
  return (
    <Card title="New report">
      <form className="stack" onSubmit={submit}>
        {(["metrics", "assignments"] as const).map((of) => (
          <SourceFields
            key={of}
            of={of}
            tables={tables}
            source={draft[of]}
            onChange={(source) => change({ [of]: source })}
          />
        ))}
        <Experiments {...props} />
        <Ranges {...props} />
        <Metrics {...props} />
        <DrillDowns {...props} />
        <Tests {...props} />
        <div className="row">
          <Button icon={Play} kind="primary" type="submit" busy={run.isPending}>
            Run the report
          </Button>
        </div>
        <ErrorNotice error={run.error} />
      </form>
    </Card>
  );
}

function Experiments({ draft, change }: Props) {
  return (
    <Section
      title="Experiments"
      about="All of them, or only those added here, each with its control and split."
    >
      <div className="fields">
        <Field label="Control variant">
          <TextInput
            required={!draft.experiments.length}
            value={draft.control}
            onChange={(control) => change({ control })}
          />
        </Field>
      </div>
      <Rows
        noun="experiment"
        rows={draft.experiments}
        blank={{ name: "", control: "", split: "" }}
        onChange={(experiments) => change({ experiments })}
      >
        {(row, set) => (
          <>
            <Field label="Name">
              <TextInput required value={row.name} onChange={(name) => set({ ...row, name })} />
            </Field>
            <Field label="Its control">
              <TextInput
                required={!draft.control}
                placeholder={draft.control}
                value={row.control}
                onChange={(control) => set({ ...row, control })}
              />
            </Field>
            <Field label="Planned split (optional)">
              <TextInput
                placeholder="off 90, on 10"
                value={row.split}
                onChange={(split) => set({ ...row, split })}
              />
            </Field>
          </>
        )}
      </Rows>
    </Section>
  );
}

function Ranges({ draft, tables, change }: Props) {
  return (
    <Section title="Dates" about="Both days count, in UTC. A table can give each experiment its own ranges.">
      <SourceFields
        of="ranges"
        without="None"
        tables={tables}
        source={draft.rangeTable}
        onChange={(rangeTable) => change({ rangeTable })}
      />
      {!draft.rangeTable.table && (
        <Rows
          noun="range"
          rows={draft.ranges}
          blank={NO_RANGE}
          least={1}
          most={32}
          onChange={(ranges) => change({ ranges })}
        >
          {(row, set) => (
            <>
              <Field label="First day (optional)">
                <TextInput type="date" value={row.start} onChange={(start) => set({ ...row, start })} />
              </Field>
              <Field label="Last day (optional)">
                <TextInput
                  type="date"
                  min={row.start}
                  value={row.end}
                  onChange={(end) => set({ ...row, end })}
                />
              </Field>
              <Field label="Name (optional)">
                <TextInput value={row.name} onChange={(name) => set({ ...row, name })} />
              </Field>
            </>
          )}
        </Rows>
      )}
    </Section>
  );
}

function Metrics({ draft, change }: Props) {
  return (
    <Section
      title="Metrics"
      about="Define ratios, conversion rates, caps and CUPED from the table's metrics. All are reported unless you choose some."
    >
      <Rows
        noun="defined metric"
        rows={draft.definitions}
        blank={{ name: "", of: "", over: "", any: false, percentile: "", days: "" }}
        most={64}
        onChange={(definitions) => change({ definitions })}
      >
        {(row, set) => (
          <>
            <Field label="Name">
              <TextInput required value={row.name} onChange={(name) => set({ ...row, name })} />
            </Field>
            <Field label="Of the metric">
              <TextInput required value={row.of} onChange={(of) => set({ ...row, of })} />
            </Field>
            <Field label="Divided by (optional)">
              <TextInput value={row.over} onChange={(over) => set({ ...row, over })} />
            </Field>
            <Field label="Cap at percentile">
              <TextInput
                type="number"
                min={0.001}
                max={100}
                step="any"
                placeholder="No cap"
                disabled={row.any}
                value={row.any ? "" : row.percentile}
                onChange={(percentile) => set({ ...row, percentile })}
              />
            </Field>
            <Field label="CUPED, days before">
              <TextInput
                type="number"
                min={1}
                max={9999}
                placeholder="No CUPED"
                value={row.days}
                onChange={(days) => set({ ...row, days })}
              />
            </Field>
            <Checkbox label="Conversion rate" checked={row.any} onChange={(any) => set({ ...row, any })} />
          </>
        )}
      </Rows>
      <Rows noun="metric to report" rows={draft.only} blank="" onChange={(only) => change({ only })}>
        {(name, set) => (
          <Field label="Report only">
            <TextInput required list="defined-metrics" value={name} onChange={set} />
          </Field>
        )}
      </Rows>
      <datalist id="defined-metrics">
        {[...new Set(draft.definitions.flatMap(({ name, of, over }) => [name, of, over]))].map(
          (name) => name && <option key={name} value={name} />,
        )}
      </datalist>
    </Section>
  );
}

function DrillDowns({ draft, tables, change }: Props) {
  const columns = columnNames(tableNamed(tables, draft.members.table)).filter(
    (name) => name !== draft.members.member,
  );
  return (
    <Section
      title="Drill-downs"
      about="Split the results by columns of a table of members, alone or combined."
    >
      <SourceFields
        of="members"
        without="None"
        tables={tables}
        source={draft.members}
        onChange={(members) => {
          const anew = members.table ? [[]] : [];
          change({ members, drillDowns: members.table === draft.members.table ? draft.drillDowns : anew });
        }}
      />
      {draft.members.table && (
        <Rows<string[]>
          noun="drill-down"
          rows={draft.drillDowns}
          blank={[]}
          least={1}
          most={8}
          onChange={(drillDowns) => change({ drillDowns })}
        >
          {(chosen, set) =>
            [...chosen, ""].slice(0, MOST_COMBINED).map((column, at) => (
              <Field key={at} label={at ? "And by" : "Split by"}>
                <Select
                  required={!at}
                  value={column}
                  options={[
                    ...(at ? [["", "Nothing more"] as const] : []),
                    ...columns.filter((name) => name === column || !chosen.includes(name)),
                  ]}
                  onChange={(name) =>
                    set([...chosen.slice(0, at), name, ...chosen.slice(at + 1)].filter(Boolean))
                  }
                />
              </Field>
            ))
          }
        </Rows>
      )}
    </Section>
  );
}

function Tests({ draft, change }: Props) {
  return (
    <Section
      title="Tests"
      about="A correction allows for testing many metrics, and sequential intervals for looking every day."
    >
      <div className="fields">
        <Field label="Confidence, %">
          <TextInput
            required
            type="number"
            min={1}
            max={99.9999}
            step="any"
            value={draft.confidence}
            onChange={(confidence) => change({ confidence })}
          />
        </Field>
        <Field label="Correction">
          <Select
            value={draft.correction}
            options={CORRECTIONS}
            onChange={(correction) => change({ correction })}
          />
        </Field>
        <Checkbox
          label="Sequential intervals"
          checked={draft.sequential}
          onChange={(sequential) => change({ sequential })}
        />
      </div>
    </Section>
  );
}
