import { useQuery } from "@tanstack/react-query";
import { Plus, Settings } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import { useMay } from "../api/roles";
import type { Table } from "../api/types";
import { links, useParameters } from "../app/links";
import { bytes, count, plural } from "../format/units";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { LinkButton } from "../ui/Button";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { DeleteButton } from "../ui/Dialog";
import { Card, Facts, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";
import { DeleteRows } from "./DeleteRows";
import { Lateness } from "./Lateness";
import { Layouts } from "./Layouts";
import { Source } from "./Source";
import { TableSettingsPage } from "./settings/TableSettingsPage";
import { Upload } from "./Upload";
import { Webhooks } from "./Webhooks";

export function TablePage({ name }: { name: string }) {
  const table = useQuery({
    queryKey: ["tables", name],
    queryFn: () => bodyOf(api.GET("/v1/tables/{table}", { params: { path: { table: name } } })),
    refetchInterval: POLL_MS,
  });
  const Shown = useParameters().has("settings") ? TableSettingsPage : TableDetails;
  return <Loaded query={table}>{(found) => <Shown table={found} />}</Loaded>;
}

function TableDetails({ table }: { table: Table }) {
  const mayWrite = useMay("write");
  const remove = () =>
    bodyOf(api.DELETE("/v1/tables/{table}", { params: { path: { table: table.name } } })).then(() =>
      navigate("/tables"),
    );
  const actions = mayWrite && (
    <>
      <DeleteButton what={`the table ${table.name}`} remove={remove}>
        Its {plural(table.rows, "row")} will be gone for good.
      </DeleteButton>
      <DeleteRows table={table} />
      <LinkButton icon={Settings} href={links.tableSettings(table.name)}>
        Settings
      </LinkButton>
      <LinkButton icon={Plus} kind="primary" href={links.builder({ table: table.name })}>
        Build a cube
      </LinkButton>
    </>
  );
  return (
    <Page title={table.name} parent={{ title: "Tables", href: "/tables" }} actions={actions}>
      <Lateness table={table} />
      <Card>
        <Facts
          facts={{
            Rows: count(table.rows),
            Size: bytes(table.bytes),
            Files: count(table.files),
            Version: table.version,
            Changed: <Ago time={table.updated_at} />,
          }}
        />
      </Card>
      <Source table={table} />
      {mayWrite && !table.settings.follow && <Upload table={table.name} />}
      <div className="columns">
        <Card title="Columns" note={count(table.columns.length)} flush>
          <DataTable
            short
            label="Columns"
            rows={table.columns}
            columns={[
              {
                title: "Name",
                cell: ({ name }) => (
                  <>
                    {name} {table.settings.key?.includes(name) && <Badge>Key</Badge>}
                  </>
                ),
              },
              { title: "Type", cell: ({ type }) => <code className="muted">{type.toLowerCase()}</code> },
            ]}
          />
        </Card>
        <Card title="Batches" note={count(table.batches.length)} flush>
          {table.batches.length ? <Batches table={table} /> : <Empty title="No batches yet" />}
        </Card>
      </div>
      <Layouts table={table} />
      <Webhooks table={table.name} />
    </Page>
  );
}

function Batches({ table }: { table: Table }) {
  const mayWrite = useMay("write");
  const remove = (batch: string) =>
    bodyOf(
      api.DELETE("/v1/tables/{table}/batches/{batch}", { params: { path: { table: table.name, batch } } }),
    );
  return (
    <DataTable
      short
      label="Batches"
      rows={table.batches.toReversed()}
      keyOf={({ name }) => name}
      columns={[
        { title: "Name", cell: ({ name }) => <span className="clip">{name}</span> },
        { title: "File", cell: ({ compacted }) => (compacted ? "Shared" : "Its own") },
        { title: "Rows", kind: "number", cell: ({ rows }) => count(rows) },
        { title: "Size", kind: "number", cell: (batch) => bytes(batch.bytes) },
        { title: "Added", kind: "number", cell: ({ added_at }) => <Ago time={added_at} /> },
        actionsColumn<Table["batches"][number]>(
          ({ name, rows }) =>
            mayWrite &&
            !table.settings.follow && (
              <DeleteButton what={`the batch ${name}`} remove={() => remove(name)}>
                Its {plural(rows, "row")} will leave the table, and every cube that is built on it.
              </DeleteButton>
            ),
        ),
      ]}
    />
  );
}
