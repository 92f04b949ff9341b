import { useMutation, useQuery, useQueryClient } from "@tanstack/react-query";
import { Play } from "lucide-react";
import { type FormEvent, useState } from "react";
import { Link } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { allItems, api, bodyOf } from "../api/client";
import { tablesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import { columnNames, tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { links, useParameters } from "../app/links";
import { capitalised } from "../format/units";
import { JobList } from "../jobs/JobList";
import { Button } from "../ui/Button";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { DeleteButton } from "../ui/Dialog";
import { Checkbox, Field, Select, TextInput } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Loaded } from "../ui/States";
import { guess, PARTS, type Source } from "./columns";
import { Freshness, SavedReportPage, savedReportLink } from "./ReportPage";
import { parseSplit } from "./wording";

const CORRECTIONS = [
  ["none", "None"],
  ["holm", "Holm"],
  ["bh", "Benjamini–Hochberg"],
] as const;

export function ExperimentsPage() {
  const saved = useParameters().get("report");
  return saved ? <SavedReportPage name={saved} /> : <Overview />;
}

function Overview() {
  const tables = useQuery(tablesQuery);
  return (
    <Page title="Experiments" about="Compare each variant of an A/B test with its control, member by member.">
      {useMay("write") && <Loaded query={tables}>{(all) => <NewReport tables={all} />}</Loaded>}
      <SavedReports />
      <JobList path="/v1/experiments" linkTo={links.experiment} noun="reports" />
    </Page>
  );
}

function SavedReports() {
  const client = useQueryClient();
  const mayWrite = useMay("write");
  const { data: reports } = useQuery({
    queryKey: ["reports"],
    queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/reports", { params: { query: { cursor } } }))),
  });
  const remove = async (name: string) => {
    await bodyOf(api.DELETE("/v1/reports/{name}", { params: { path: { name } } }));
    await client.invalidateQueries({ queryKey: ["reports"], exact: true });
  };
  if (!reports?.length) return null;
  return (
    <Card title="Saved reports" flush>
      <DataTable
        label="Saved reports"
        rows={reports}
        keyOf={({ name }) => name}
        columns={[
          { title: "Name", cell: ({ name }) => <Link href={savedReportLink(name)}>{name}</Link> },
          { title: "State", cell: (report) => <Freshness of={report} /> },
          actionsColumn<{ name: string }>(
            ({ name }) =>
              mayWrite && (
                <DeleteButton what={`report ${name}`} remove={() => remove(name)}>
                  Its tables stay as they are.
                </DeleteButton>
              ),
          ),
        ]}
      />
    </Card>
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
  const [experiment, setExperiment] = useState("");
  const [split, setSplit] = useState("");
  const [correction, setCorrection] = useState<"none" | "holm" | "bh">("none");
  const [sequential, setSequential] = useState(false);
  const run = useMutation({
    mutationFn: async () => {
      const shares = parseSplit(split);
      if (split && !shares) throw new Error("Write the planned split like this: control 90, treated 10");
      const body = {
        ...sources,
        control,
        ranges: [{ start: start || null, end: end || null }],
        experiments: experiment ? [experiment] : null,
        allocation: shares ? { [experiment]: shares } : {},
        correction: correction === "none" ? null : correction,
        sequential,
      };
      return bodyOf(api.POST("/v1/experiments", { body }));
    },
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
          <Field label="One experiment (optional)">
            <TextInput required={Boolean(split)} value={experiment} onChange={setExperiment} />
          </Field>
          <Field label="Its planned split (optional)">
            <TextInput placeholder="control 90, treated 10" value={split} onChange={setSplit} />
          </Field>
          <Field label="Correction">
            <Select value={correction} options={CORRECTIONS} onChange={setCorrection} />
          </Field>
          <Checkbox label="Sequential intervals" checked={sequential} onChange={setSequential} />
        </div>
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
