import { flatGroup, sum } from "d3-array";
import type { Attempt, Job } from "../api/types";
import { count, duration } from "../format/units";
import { DataTable } from "../ui/DataTable";
import { Card } from "../ui/Page";
import { succeededIn } from "./attempts";

type Props = { job: Job; attempts: Attempt[] };

export function Operators({ job: { stages }, attempts }: Props) {
  const rows = stages.flatMap(({ name: stage }) =>
    flatGroup(
      succeededIn(attempts, stage).flatMap(({ operators }) => operators),
      ({ block }) => block,
      ({ operator }) => operator,
    ).map(([, operator, tasks]) => ({ stage, operator, tasks })),
  );
  if (rows.length === 0) return null;
  return (
    <Card title="Operators" note="Summed over each stage's tasks" flush>
      <DataTable
        label="Operators"
        rows={rows}
        columns={[
          { title: "Stage", cell: ({ stage }) => stage },
          { title: "Operator", cell: ({ operator }) => operator.replaceAll("_", " ") },
          {
            title: "Rows in",
            kind: "number",
            cell: ({ tasks }) => count(sum(tasks, (each) => each.rows_in)),
          },
          {
            title: "Rows out",
            kind: "number",
            cell: ({ tasks }) => count(sum(tasks, (each) => each.rows_out)),
          },
          {
            title: "Time",
            kind: "number",
            cell: ({ tasks }) => duration(sum(tasks, (each) => each.seconds)),
          },
        ]}
      />
    </Card>
  );
}
