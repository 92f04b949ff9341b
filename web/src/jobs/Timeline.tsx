import { group, least, max } from "d3-array";
import { scaleLinear } from "d3-scale";
import { memo, useMemo } from "react";
import type { Attempt, Outline } from "../api/types";
import { duration, plural, secondsBetween, shortened } from "../format/units";
import { BottomAxis, box, Hover, Legend, useSize } from "../ui/Chart";
import { wentWrong } from "./attempts";
import { stageColour } from "./describe";

const LEFT = 130;

type Props = { since: string; stages: Outline["stages"]; attempts: Attempt[] };

/** A lane for each worker process. */
export const Timeline = memo(function Timeline({ since, stages, attempts }: Props) {
  const [ref, { width }] = useSize();
  const { workers, spans } = useMemo(() => {
    const workers = [...new Set(attempts.map(({ worker }) => worker))].sort();
    const spans = attempts.map((attempt) => {
      const start = secondsBetween(since, attempt.started_at);
      return { attempt, start, end: start + attempt.seconds, lane: workers.indexOf(attempt.worker) };
    });
    return { workers, spans };
  }, [since, attempts]);
  const lane = workers.length > 12 ? 16 : 28;
  const bottom = workers.length * lane;
  const x = scaleLinear([0, max(spans, ({ end }) => end) || 1], [LEFT, width - 16]);
  const colourOf = (attempt: Attempt) =>
    wentWrong(attempt) ? "var(--bad)" : stageColour(stages, attempt.stage);
  const describe = (atX: number, atY: number) => {
    const distance = ({ start, end }: (typeof spans)[number]) => Math.max(x(start) - atX, atX - x(end), 0);
    const span = least(
      spans.filter((each) => each.lane === Math.floor(atY / lane) && distance(each) < 4),
      distance,
    );
    if (!span) return null;
    const { stage, task, attempt, state, seconds, rows_in } = span.attempt;
    return (
      <>
        <strong>{`${stage}, task ${task}`}</strong>
        <p>{`Attempt ${attempt}, ${state}, ${duration(seconds)}`}</p>
        {rows_in !== null && <p className="muted">{plural(rows_in, "row")} read</p>}
      </>
    );
  };
  const legend = stages.map(({ name }) => ({ name, colour: stageColour(stages, name) }));
  if (attempts.some(wentWrong)) legend.push({ name: "failed or lost", colour: "var(--bad)" });
  return (
    <>
      <div className="chart" ref={ref}>
        <svg
          width={width}
          height={bottom + 22}
          role="img"
          aria-label={`${plural(attempts.length, "attempt")} over time, by worker`}
        >
          <BottomAxis scale={x} from={0} to={bottom} format={duration} />
          {workers.map((worker, position) => (
            <text key={worker} x={LEFT - 10} y={(position + 0.5) * lane} dy="0.32em" textAnchor="end">
              {worker.length > 19 ? `${shortened(worker, 12)}${worker.slice(-7)}` : worker}
            </text>
          ))}
          {[...group(spans, ({ attempt }) => colourOf(attempt))].map(([colour, own]) => (
            <path
              key={colour}
              fill={colour}
              d={own
                .map((span) =>
                  box(
                    x(span.start),
                    (span.lane + 0.15) * lane,
                    Math.max(x(span.end) - x(span.start) - 1, 1),
                    lane * 0.7,
                  ),
                )
                .join("")}
            />
          ))}
        </svg>
        <Hover width={width} height={bottom} describe={describe} />
      </div>
      <Legend items={legend} />
    </>
  );
});
