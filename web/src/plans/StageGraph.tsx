import "./plans.css";
import { Graph, layout } from "@dagrejs/dagre";
import { type CSSProperties, useMemo } from "react";
import type { Outline, Stage } from "../api/types";
import { bytes, compact, count, duration, plural } from "../format/units";
import { stageColour } from "../jobs/describe";
import { useSize } from "../ui/Chart";

const GAP = 22;
const HEIGHT = 116;

/** As wide as lets the longest chain of stages fit, within what can be read. */
function boxWidth(stages: Outline["stages"], room: number): number {
  const depths = new Map<string, number>();
  for (const { name, after } of stages)
    depths.set(name, 1 + Math.max(0, ...after.map((each) => depths.get(each) ?? 0)));
  return Math.max(152, Math.min(Math.floor((room - 4 + GAP) / Math.max(1, ...depths.values())) - GAP, 260));
}

function arrange(stages: Outline["stages"], room: number) {
  const box = boxWidth(stages, room);
  const graph = new Graph().setGraph({ rankdir: "LR", ranksep: GAP, nodesep: 14 });
  for (const { name } of stages) graph.setNode(name, { width: box, height: HEIGHT });
  for (const { name, after } of stages) {
    // An arrow that a longer route implies would only add clutter.
    const implied = new Set(
      after.flatMap((each) => stages.find((stage) => stage.name === each)?.after ?? []),
    );
    for (const earlier of after) if (!implied.has(earlier)) graph.setEdge(earlier, name, {});
  }
  layout(graph);
  const edges = graph.edges().map((edge) => {
    const [from, to] = [graph.node(edge.v), graph.node(edge.w)];
    const bends: { x: number; y: number }[] = graph.edge(edge).points.slice(2, -2);
    const points = [...bends, { x: to.x - box / 2, y: to.y }];
    let last = { x: from.x + box / 2, y: from.y };
    let path = `M${last.x} ${last.y}`;
    for (const point of points) {
      const middle = (last.x + point.x) / 2;
      path += `C${middle} ${last.y} ${middle} ${point.y} ${point.x} ${point.y}`;
      last = point;
    }
    return `${path}m-5 -4l5 4l-5 4`;
  });
  const { width = 0, height = 0 } = graph.graph();
  return { width, height, box, edges: edges.join(""), placeOf: (name: string) => graph.node(name) };
}

type Props = { plan: Outline; progress?: Stage[]; seconds?: Map<string, number> };

/** A plan's stages, with their progress if it is running or has run. */
export function StageGraph({ plan, progress, seconds }: Props) {
  const [ref, { width: room }] = useSize<HTMLElement>();
  const { width, height, box, edges, placeOf } = useMemo(
    () => arrange(plan.stages, room),
    [plan.stages, room],
  );
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
    <section ref={ref} className="stage-graph" aria-label="Graph of stages" tabIndex={0}>
      <div style={{ width, height }}>
        <svg width={width} height={height} aria-hidden="true">
          <path d={edges} />
        </svg>
        <ol>
          {plan.stages.map(({ name, tasks, summary }) => {
            const { x, y } = placeOf(name);
            const stage = progress?.find((each) => each.name === name);
            const ran = seconds?.get(name);
            const style = {
              left: x - box / 2,
              top: y - HEIGHT / 2,
              width: box,
              height: HEIGHT,
              "--colour": stageColour(plan.stages, name),
            };
            return (
              <li key={name} style={style as CSSProperties} data-state={stage?.state}>
                <div className="row">
                  <span className="swatch" />
                  <strong className="clip">{name}</strong>
                  <span className="caption push">
                    {ran === undefined ? (stateOf(stage) ?? plural(tasks, "task")) : duration(ran)}
                  </span>
                </div>
                <p className={stage ? "clip muted" : "muted"} title={summary}>
                  {summary}
                </p>
                {stage && <Progress stage={stage} />}
              </li>
            );
          })}
        </ol>
      </div>
    </section>
  );
}

/** Of a stage that no worker has taken up. The API calls it running from the moment that one could. */
const stateOf = (stage?: Stage) => (stage?.state === "running" ? "queued" : stage?.state);

function Progress({ stage }: { stage: Stage }) {
  return (
    <>
      <div className="row">
        <progress
          aria-label={`Tasks of ${stage.name}`}
          value={stage.state === "succeeded" ? 1 : stage.tasks_succeeded / (stage.tasks || 1)}
        />
        <span className="caption number">{`${count(stage.tasks_succeeded)}/${count(stage.tasks)}`}</span>
      </div>
      <span>{`${compact(stage.rows_in)} → ${compact(stage.rows_out)} rows`}</span>
      <span className="muted">{`${bytes(stage.bytes_in)} → ${bytes(stage.bytes_out)}`}</span>
    </>
  );
}
