import { useMutation, useQuery } from "@tanstack/react-query";
import { Activity, Download, Play, Save } from "lucide-react";
import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf, hasStatus } from "../api/client";
import { jobPollMs } from "../api/queries";
import { useMay } from "../api/roles";
import type { Schemas } from "../api/types";
import { links } from "../app/links";
import { Badge, StateBadge } from "../ui/Badge";
import { Button, LinkButton } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Field, TextInput } from "../ui/Inputs";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Loaded, Loading } from "../ui/States";
import { Report } from "./Report";

type Experiment = Schemas["Experiment"];

const PARENT = { title: "Experiments", href: "/experiments" };
const FORMATS = { excel_csv: "CSV", xlsx: "Excel", parquet: "Parquet" };

export const savedReportLink = (name: string) => `/experiments?${new URLSearchParams({ report: name })}`;

export function ReportPage({ id }: { id: string }) {
  const job = useQuery({
    queryKey: ["experiments", id],
    queryFn: () => bodyOf(api.GET("/v1/experiments/{id}", { params: { path: { id } } })),
    refetchInterval: ({ state }) => jobPollMs(state.data),
    refetchOnWindowFocus: false,
  });
  const mayWrite = useMay("write");
  const actions = (
    <>
      {mayWrite && job.data && <SaveButton request={job.data.request as Experiment} />}
      <LinkButton icon={Activity} href={links.job(id)}>
        See the job
      </LinkButton>
    </>
  );
  const expiry = job.data?.report && job.data.expires_at;
  return (
    <Page
      title="Report"
      parent={PARENT}
      status={job.data && !job.data.report && <StateBadge state={job.data.state} />}
      about={
        expiry
          ? `This report is kept until ${new Date(expiry).toLocaleString()}. A saved one stays, and follows its tables.`
          : undefined
      }
      actions={actions}
    >
      {hasStatus(job.error, 410) ? (
        <Expired id={id} mayRun={mayWrite} />
      ) : (
        <Loaded query={job}>
          {({ report, request, error, finished_at }) =>
            report ? (
              <Report report={report as Schemas["Report"]} request={request as Experiment} />
            ) : finished_at ? (
              <Notice tone="bad">{error ?? "The job was cancelled."}</Notice>
            ) : (
              <Loading>Running…</Loading>
            )
          }
        </Loaded>
      )}
    </Page>
  );
}

export function SavedReportPage({ name }: { name: string }) {
  const saved = useQuery({
    queryKey: ["reports", name],
    queryFn: () => bodyOf(api.GET("/v1/reports/{name}", { params: { path: { name } } })),
    refetchInterval: ({ state }) => (state.data?.next_job ? 2000 : 60_000),
  });
  const { data } = saved;
  const result = `/v1/reports/${encodeURIComponent(name)}/result`;
  return (
    <Page
      title={name}
      parent={PARENT}
      status={data && <Freshness of={data} />}
      actions={
        data?.report &&
        Object.entries(FORMATS).map(([format, title]) => (
          <a key={format} className="button quiet" href={`${result}?format=${format}`} download>
            <Download />
            {title}
          </a>
        ))
      }
    >
      <Loaded query={saved}>
        {({ report, request, error }) => (
          <>
            {error && <Notice tone="bad">{error}</Notice>}
            {report ? (
              <Report report={report as Schemas["Report"]} request={request as Experiment} />
            ) : (
              !error && <Loading>Running…</Loading>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}

export function Freshness({ of: { fresh, error } }: { of: { fresh: boolean; error: string | null } }) {
  if (fresh) return <Badge tone="good">Up to date</Badge>;
  return error ? <Badge tone="bad">Failed</Badge> : <Badge tone="busy">Catching up</Badge>;
}

function Expired({ id, mayRun }: { id: string; mayRun: boolean }) {
  const again = useMutation({
    mutationFn: async () => {
      const { request } = await bodyOf(api.GET("/v1/jobs/{id}", { params: { path: { id } } }));
      return bodyOf(api.POST("/v1/experiments", { body: request as Experiment }));
    },
    onSuccess: (job) => navigate(links.experiment(job.id)),
  });
  const action = mayRun && (
    <Button icon={Play} busy={again.isPending} onClick={() => again.mutate()}>
      Run it again
    </Button>
  );
  return (
    <>
      <Notice tone="warn" action={action}>
        This report has expired. A saved report does not.
      </Notice>
      <ErrorNotice error={again.error} />
    </>
  );
}

function SaveButton({ request }: { request: Experiment }) {
  const [name, setName] = useState<string>();
  const save = useMutation({
    mutationFn: (name: string) =>
      bodyOf(api.PUT("/v1/reports/{name}", { params: { path: { name } }, body: request })),
    onSuccess: (saved) => navigate(savedReportLink(saved.name)),
  });
  const confirm = (
    <Button kind="primary" disabled={!name} busy={save.isPending} onClick={() => save.mutate(name ?? "")}>
      Save
    </Button>
  );
  return (
    <>
      <Button icon={Save} onClick={() => setName("")}>
        Save the report
      </Button>
      {name !== undefined && (
        <Dialog title="Save the report" onClose={() => setName(undefined)} action={confirm}>
          <Field label="Name">
            <TextInput value={name} onChange={setName} />
          </Field>
          <p className="muted">It replaces any saved report of this name.</p>
          <ErrorNotice error={save.error} />
        </Dialog>
      )}
    </>
  );
}
