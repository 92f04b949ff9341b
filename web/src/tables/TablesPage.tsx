import { useQuery } from "@tanstack/react-query";
import { Table2 } from "lucide-react";
import { Link } from "wouter";
import { POLL_MS, tablesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import { links } from "../app/links";
import { bytes, count } from "../format/units";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { DataTable } from "../ui/DataTable";
import { Card, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";
import { FollowButton } from "./Source";
import { Upload } from "./Upload";
import { WebhooksWithoutTable } from "./Webhooks";

export function TablesPage() {
  const tables = useQuery({ ...tablesQuery, refetchInterval: 2 * POLL_MS });
  const mayWrite = useMay("write");
  return (
    <Page
      title="Tables"
      about="A table is a set of batches. Each file that you load becomes one."
      actions={mayWrite && <FollowButton />}
    >
      {mayWrite && <Upload />}
      <Card flush>
        <Loaded query={tables}>
          {(all) =>
            all.length ? (
              <DataTable
                label="Tables"
                rows={all}
                columns={[
                  {
                    title: "Table",
                    cell: ({ name, late }) => (
                      <span className="row">
                        <Link className="clip" dir="auto" title={name} href={links.table(name)}>
                          {name}
                        </Link>
                        {late && <Badge tone="warn">Late</Badge>}
                      </span>
                    ),
                  },
                  { title: "Rows", kind: "number", cell: ({ rows }) => count(rows) },
                  { title: "Columns", kind: "number", cell: ({ columns }) => count(columns.length) },
                  { title: "Batches", kind: "number", cell: ({ batches }) => count(batches.length) },
                  { title: "Size", kind: "number", cell: (table) => bytes(table.bytes) },
                  { title: "Changed", kind: "number", cell: ({ updated_at }) => <Ago time={updated_at} /> },
                ]}
              />
            ) : (
              <Empty icon={Table2} title="No tables yet" />
            )
          }
        </Loaded>
      </Card>
      {tables.data && <WebhooksWithoutTable tables={tables.data} />}
    </Page>
  );
}
