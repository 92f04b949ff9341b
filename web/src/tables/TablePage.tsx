import { useQuery } from "@tanstack/react-query";
import { Plus, Settings } from "lucide-react";
import { api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import { useMay } from "../api/roles";
import type { Table } from "../api/types";
import { links, useParameters } from "../app/links";
import { bytes, count } from "../format/units";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { LinkButton } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { DataTable } from "../ui/DataTable";
import { Card, Facts, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";
import { Batches } from "./Batches";
import { ColumnType } from "./ColumnType";
import { DeleteRows } from "./DeleteRows";
import { DeleteTable } from "./DeleteTable";
import { Lateness } from "./Lateness";
import { Layouts } from "./Layouts";
import { isSameColumn } from "./reading";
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
  const actions = mayWrite && (
    <>
      <DeleteTable table={table} />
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
          {table.columns.length ? (
            <DataTable
              short
              label="Columns"
              rows={table.columns}
              columns={[
                {
                  title: "Name",
                  cell: ({ name }) => (
                    <span className="row">
                      <Clipped>{name}</Clipped>
                      {[table.settings.key ?? []].flat().some((each) => isSameColumn(each, name)) && (
                        <Badge>Key</Badge>
                      )}
                    </span>
                  ),
                },
                { title: "Type", cell: ({ type }) => <ColumnType type={type} /> },
              ]}
            />
          ) : (
            <Empty title="No columns yet" />
          )}
        </Card>
        <Batches table={table} />
      </div>
      <Layouts table={table} />
      <Webhooks table={table} />
    </Page>
  );
}
