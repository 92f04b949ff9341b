import { useQuery } from "@tanstack/react-query";
import { Server } from "lucide-react";
import { allItems, api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { DataTable } from "../ui/DataTable";
import { Card, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";

export function WorkersPage() {
  const workers = useQuery({
    queryKey: ["workers"],
    queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/workers", { params: { query: { cursor } } }))),
    refetchInterval: POLL_MS,
  });
  return (
    <Page title="Workers" about="Those that have reported in lately.">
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
                  {
                    title: "State",
                    cell: ({ running }) =>
                      running ? <Badge tone="busy">Working</Badge> : <Badge>Idle</Badge>,
                  },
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
