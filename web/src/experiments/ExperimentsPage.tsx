import { useMutation, useQuery } from "@tanstack/react-query";
import { Play } from "lucide-react";
import { type FormEvent, useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { tablesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import { columnNames, tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { links } from "../app/links";
import { capitalised } from "../format/units";
import { JobList } from "../jobs/JobList";
import { Button } from "../ui/Button";
import { Field, Select, TextInput } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Loaded } from "../ui/States";
import { guess, PARTS, type Source } from "./columns";

export function ExperimentsPage() {
  const tables = useQuery(tablesQuery);
  return (
    <Page title="Experiments" about="Compare each variant of an A/B test with its control, member by member.">
      {useMay("write") && <Loaded query={tables}>{(all) => <NewReport tables={all} />}</Loaded>}
      <JobList path="/v1/experiments" linkTo={links.experiment} noun="reports" />
    </Page>
  );
}

function NewReport({ tables }: { tables: Table[] }) {
  const fitting = (parts: string[]) =>
    tables.map((table) => guess(table, parts)).find((source) => Object.values(source).every(Boolean)) ??
    guess(undefined, parts);
  const [sources, setSources] = useState({
    metrics: fitting(PARTS.metrics),
    assignments: fitting(PARTS.assignments),
  });
  const [control, setControl] = useState("control");
  const [start, setStart] = useState("");
  const [end, setEnd] = useState("");
  const run = useMutation({
    mutationFn: () =>
      bodyOf(
        api.POST("/v1/experiments", {
          body: { ...sources, control, ranges: [{ start: start || null, end: end || null }] },
        }),
      ),
    onSuccess: ({ id }) => navigate(links.experiment(id)),
  });
  const submit = (event: FormEvent) => {
    event.preventDefault();
    run.mutate();
  };
  return (
    <Card title="New report">
      <form className="stack" onSubmit={submit}>
        {(["metrics", "assignments"] as const).map((side) => {
          const source = sources[side];
          const set = (next: Source) => setSources({ ...sources, [side]: next });
          const columns = columnNames(tableNamed(tables, source.table));
          return (
            <fieldset key={side} className="fields" aria-label={capitalised(side)}>
              <Field label={`Table of ${side}`}>
                <Select
                  required
                  value={source.table}
                  options={tables.map(({ name }) => name)}
                  onChange={(name) => set(guess(tableNamed(tables, name), PARTS[side]))}
                />
              </Field>
              {PARTS[side].map((part) => (
                <Field key={part} label={`${capitalised(part)} column`}>
                  <Select
                    required
                    value={source[part] ?? ""}
                    options={columns}
                    onChange={(name) => set({ ...source, [part]: name })}
                  />
                </Field>
              ))}
            </fieldset>
          );
        })}
        <div className="fields">
          <Field label="Control variant">
            <TextInput required value={control} onChange={setControl} />
          </Field>
          <Field label="First day (optional)">
            <TextInput type="date" value={start} onChange={setStart} />
          </Field>
          <Field label="Last day (optional)">
            <TextInput type="date" value={end} onChange={setEnd} />
          </Field>
          <Button icon={Play} kind="primary" type="submit" busy={run.isPending}>
            Run the report
          </Button>
        </div>
        <ErrorNotice error={run.error} />
      </form>
    </Card>
  );
}
