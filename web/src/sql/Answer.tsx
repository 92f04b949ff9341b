import { useMutation } from "@tanstack/react-query";
import { Download } from "lucide-react";
import { Fragment } from "react";
import { Link } from "wouter";
import { api, bodyOf } from "../api/client";
import type { Schemas } from "../api/types";
import { links } from "../app/links";
import { duration, plural } from "../format/units";
import { Badge } from "../ui/Badge";
import { Button } from "../ui/Button";
import { DataTable, valueColumns } from "../ui/DataTable";
import { FailureDialog } from "../ui/Dialog";
import { Card } from "../ui/Page";
import { Empty } from "../ui/States";
import { extensionOf, saveFile } from "../ui/saveFile";

const FORMATS = [
  ["excel_csv", "CSV"],
  ["xlsx", "Excel"],
  ["parquet", "Parquet"],
] as const;

export type Answered = { body: Schemas["SqlRequest"]; page: Schemas["QueryPage"]; seconds: number };

export function Route({ page: { cubes, job, routing }, seconds }: Answered) {
  return (
    <Card title="Route" note={`Answered in ${duration(seconds)}`}>
      <p className="row wrap">
        {cubes.map((name) => (
          <Fragment key={name}>
            <Badge tone="good">From a cube</Badge>
            <Link href={links.cube(name)}>{name}</Link>
          </Fragment>
        ))}
        {job && (
          <>
            <Badge>{cubes.length ? "Finished by a job" : "From the tables"}</Badge>
            <Link href={links.job(job)}>See the job</Link>
          </>
        )}
        {!job && !cubes.length && <Badge>No cube and no job</Badge>}
      </p>
      {routing.length > 0 && (
        <ul className="reasons muted">
          {[...new Set(routing)].map((sentence) => (
            <li key={sentence}>{sentence}</li>
          ))}
        </ul>
      )}
    </Card>
  );
}

export function Result({ body, page: { columns, rows, next } }: Answered) {
  const download = useMutation({
    mutationFn: async (format: (typeof FORMATS)[number][0]) => {
      const params = { query: { format } };
      saveFile(
        await bodyOf(api.POST("/v1/query", { params, body, parseAs: "blob" })),
        `query.${extensionOf(format)}`,
      );
    },
  });
  const downloads = FORMATS.map(([format, name]) => (
    <Button
      key={format}
      icon={Download}
      kind="quiet"
      busy={download.isPending && download.variables === format}
      onClick={() => download.mutate(format)}
    >
      {name}
    </Button>
  ));
  const shown = plural(rows.length, "row");
  return (
    <Card
      title="Result"
      note={next ? `The first ${shown}. A file has them all.` : shown}
      actions={downloads}
      flush
    >
      {rows.length ? (
        <DataTable short label="Result" rows={rows} columns={valueColumns(columns)} />
      ) : (
        <Empty title="No rows" />
      )}
      <FailureDialog title="The export failed" action={download} />
    </Card>
  );
}
