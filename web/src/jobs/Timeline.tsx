import { group, least, max } from "d3-array";
import { scaleLinear } from "d3-scale";
import { memo, useMemo } from "react";
import type { Attempt, Outline } from "../api/types";
import { duration, plural, secondsBetween, shortened } from "../format/units";
import { BottomAxis, box, Legend, useSize } from "../ui/Chart";
import { Hover } from "../ui/tips/Hover";
import { wentWrong } from "./attempts";
import { stageColour } from "./describe";

type Props = { since: string; stages: Outline["stages"]; attempts: Attempt[] };
type Span = { attempt: Attempt; start: number; end: number; lane: number };

/** A lane for each worker process. */
export const Timeline = memo(function Timeline({ since, stages, attempts }: Props) {
  const [ref, { width }] = useSize();
  const { workers, spans } = useMemo(() => {
    const workers = [...new Set(attempts.map(({ worker }) => worker))].sort();
    const spans = attempts.map((attempt) => {
      const start = secondsBetween(since, attempt.started_at);
      return { attempt, start, end: start + attempt.seconds, lane: workers.indexOf(attempt.worker) };
    });
    return { workers, spans: spans.sort((a, b) => a.start - b.start) };
  }, [since, attempts]);
  const left = width < 500 ? 84 : 130;
  const letters = Math.floor(left / 6.8);
  const lane = workers.length > 12 ? 16 : 28;
  const bottom = workers.length * lane;
  const x = scaleLinear([0, max(spans, ({ end }) => end) || 1], [left, width - 16]);
  const colourOf = (attempt: Attempt) =>
    wentWrong(attempt) ? "var(--bad)" : stageColour(stages, attempt.stage);
  const stops = spans.map((span) => ({
    x: x((span.start + span.end) / 2),
    y: (span.lane + 0.5) * lane,
    key: `${span.attempt.stage} ${span.attempt.task} ${span.attempt.attempt}`,
  }));
  const spanAt = (atX: number, atY: number) => {
    const inLane = spans.filter((each) => each.lane === Math.floor(atY / lane));
    const span = least(inLane, ({ start, end }) => Math.max(x(start) - atX, atX - x(end), 0));
    return span && spans.indexOf(span);
  };
  const describe = (position: number) => {
    const { stage, task, attempt, state, seconds, rows_in, worker } = (spans[position] as Span).attempt;
    return (
      <>
        <strong>{`${stage}, task ${task}`}</strong>
        <p>{`Attempt ${attempt}, ${state}, ${duration(seconds)}`}</p>
        <p className="muted">{worker}</p>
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
            <text key={worker} x={left - 10} y={(position + 0.5) * lane} dy="0.32em" textAnchor="end">
              {worker.length > letters ? `${shortened(worker, letters - 7)}${worker.slice(-7)}` : worker}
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
        <Hover
          label="Attempts, in the order that they started"
          stops={stops}
          stopAt={spanAt}
          width={width}
          height={bottom}
          describe={describe}
        />
      </div>
      <Legend items={legend} />
    </>
  );
});
