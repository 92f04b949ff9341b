import type { Attempt } from "../api/types";
import { StateBadge } from "../ui/Badge";
import { DataTable } from "../ui/DataTable";
import { Card } from "../ui/Page";

export function Errors({ attempts }: { attempts: Attempt[] }) {
  return (
    <Card title="Errors" flush>
      <DataTable
        short
        label="Errors"
        rows={attempts}
        columns={[
          { title: "Task", cell: ({ stage, task }) => `${stage}, task ${task}` },
          { title: "Error", kind: "prose", cell: ({ error }) => error },
          { title: "Attempt", kind: "number", cell: ({ attempt }) => attempt },
          { title: "State", cell: ({ state }) => <StateBadge state={state} /> },
          { title: "Worker", cell: ({ worker }) => worker },
        ]}
      />
    </Card>
  );
}
