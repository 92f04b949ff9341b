import { quantileSorted } from "d3-array";
import { useMemo } from "react";
import type { Attempt, Job, Stage } from "../api/types";
import { bytes, count, duration, percent, times } from "../format/units";
import { Swatch } from "../ui/Chart";
import { DataTable, type TableColumn } from "../ui/DataTable";
import { Card } from "../ui/Page";
import { succeededIn } from "./attempts";
import { stageColour } from "./describe";

const QUANTILES = { Fastest: 0, "25%": 0.25, Median: 0.5, "75%": 0.75, Slowest: 1 };

type Props = { job: Job; attempts: Attempt[] };

export function StageTables({ job: { stages }, attempts }: Props) {
  const taskSeconds = useMemo(() => {
    const sorted = (name: string) =>
      succeededIn(attempts, name)
        .map(({ seconds }) => seconds)
        .sort((a, b) => a - b);
    return new Map(stages.map(({ name }) => [name, sorted(name)]));
  }, [stages, attempts]);
  const named: TableColumn<Stage> = {
    title: "Stage",
    cell: ({ name }) => (
      <span className="row">
        <Swatch colour={stageColour(stages, name)} />
        {name}
      </span>
    ),
  };
  const figure = (title: string, cell: TableColumn<Stage>["cell"]) => ({
    title,
    kind: "number" as const,
    cell,
  });
  const phases = stages.filter(({ phase }) => phase);
  return (
    <>
      <Card title="Tasks" note="How long they took, by stage" flush>
        <DataTable
          label="Task times"
          rows={stages}
          columns={[
            named,
            figure("Tasks", ({ tasks }) => count(tasks)),
            ...Object.entries(QUANTILES).map(([title, share]) =>
              figure(title, ({ name }) => {
                const seconds = quantileSorted(taskSeconds.get(name) ?? [], share);
                return seconds === undefined ? null : duration(seconds);
              }),
            ),
            figure("Rows in", (stage) => count(stage.rows_in)),
            figure("Rows out", (stage) => count(stage.rows_out)),
            figure("Skew", ({ skew }) => skew && times(skew)),
            figure("Peak memory", (stage) => (stage.peak_memory ? bytes(stage.peak_memory) : null)),
          ]}
        />
      </Card>
      {phases.length > 0 && (
        <Card title="Phases" note="A message is one cell's contribution to another" flush>
          <DataTable
            label="Phases"
            rows={phases}
            columns={[
              named,
              figure("Blow-up", ({ phase }) => phase && times(phase.blow_up)),
              figure("Local messages", ({ phase }) => phase && count(phase.local_messages)),
              figure("Remote messages", ({ phase }) => phase && count(phase.remote_messages)),
              figure("Largest key", ({ phase }) => phase && percent(phase.largest_key_share, 1)),
            ]}
          />
        </Card>
      )}
    </>
  );
}
