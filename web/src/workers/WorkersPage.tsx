import { useQuery } from "@tanstack/react-query";
import { Server } from "lucide-react";
import { allItems, api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { DataTable } from "../ui/DataTable";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";

const ALERTS = {
  worker_stalled: "A worker takes no work, although tasks are waiting. Read its log, and restart it.",
  disk_full: "A disk of this server or of a worker is full. Loads and jobs may fail until space is freed.",
};

function State({ running, stalled, disk_full }: { running: number; stalled: boolean; disk_full: boolean }) {
  if (disk_full) return <Badge tone="bad">Disk full</Badge>;
  if (stalled) return <Badge tone="bad">Takes no work</Badge>;
  return running ? <Badge tone="busy">Working</Badge> : <Badge>Idle</Badge>;
}

export function WorkersPage() {
  const health = useQuery({
    queryKey: ["health"],
    queryFn: () => bodyOf(api.GET("/health")),
    refetchInterval: POLL_MS,
    // Its 503 is an answer: it names the part that is down.
    retry: false,
  });
  const workers = useQuery({
    queryKey: ["workers"],
    queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/workers", { params: { query: { cursor } } }))),
    refetchInterval: POLL_MS,
  });
  return (
    <Page title="Workers" about="Those that have reported in lately.">
      {!workers.error && <ErrorNotice error={health.error} />}
      {health.data?.alerts.map((alert) => (
        <Notice key={alert} tone="bad">
          {ALERTS[alert]}
        </Notice>
      ))}
      <Card flush>
        <Loaded query={workers}>
          {(all) =>
            all.length ? (
              <DataTable
                label="Workers"
                rows={all}
                columns={[
                  { title: "Worker", cell: ({ name }) => <strong>{name}</strong> },
                  { title: "Host", cell: ({ host }) => host },
                  { title: "State", cell: (worker) => <State {...worker} /> },
                  {
                    title: "Tasks running",
                    kind: "number",
                    cell: ({ running, concurrency }) => `${running} of ${concurrency}`,
                  },
                  { title: "Started", kind: "number", cell: ({ started_at }) => <Ago time={started_at} /> },
                  { title: "Last seen", kind: "number", cell: ({ seen_at }) => <Ago time={seen_at} /> },
                ]}
              />
            ) : (
              <Empty icon={Server} title="No workers">
                Jobs wait until one starts. Run <code>cubemill worker</code> with this server's settings.
              </Empty>
            )
          }
        </Loaded>
      </Card>
    </Page>
  );
}
