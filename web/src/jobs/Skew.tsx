import { max, mean } from "d3-array";
import { scaleLinear } from "d3-scale";
import { memo } from "react";
import type { Attempt, Stage } from "../api/types";
import { compact, count, duration, percent, plural, times } from "../format/units";
import { Badge } from "../ui/Badge";
import { box, LeftAxis, Legend, useSize } from "../ui/Chart";
import { Hover } from "../ui/tips/Hover";
import { succeededIn } from "./attempts";
import { skewMatters } from "./verdict";

const HEIGHT = 150;
const LEFT = 44;

type Props = { stage: Stage; attempts: Attempt[]; colour: string };

export const Skew = memo(function Skew({ stage, attempts, colour }: Props) {
  const [ref, { width }] = useSize();
  const done = succeededIn(attempts, stage.name).toSorted((a, b) => a.task - b.task);
  const predicted = done.filter((attempt) => attempt.predicted_rows !== null);
  const average = mean(done, (attempt) => attempt.rows_in) ?? 0;
  const highest = max(done, (attempt) => Math.max(attempt.rows_in ?? 0, attempt.predicted_rows ?? 0)) || 1;
  const y = scaleLinear([0, highest], [HEIGHT - 4, 6]).nice(4);
  const step = (width - LEFT) / stage.tasks;
  const bar = step > 4 ? Math.min(step * 0.76, 48) : Math.max(step, 1);
  const x = ({ task }: Attempt) => LEFT + task * step + Math.max(step - bar, 0) / 2;
  const describe = (position: number) => {
    const attempt = done[position];
    return (
      attempt && (
        <>
          <strong>Task {attempt.task}</strong>
          <p>{`${plural(attempt.rows_in ?? 0, "row")} in ${duration(attempt.seconds)}`}</p>
          {attempt.predicted_rows !== null && (
            <p className="muted">{count(attempt.predicted_rows)} predicted</p>
          )}
        </>
      )
    );
  };
  const legend = [
    { name: "Rows read", colour },
    ...(predicted.length ? [{ name: "Predicted", colour: "var(--text)", line: true }] : []),
    { name: `Mean, ${compact(average)}`, colour: "var(--bad)", line: true },
  ];
  return (
    <div className="stack skew">
      <div className="row">
        <h3>{stage.name}</h3>
        <span className="muted">{plural(stage.tasks, "task")}</span>
        {stage.skew !== null && (
          <Badge tone={skewMatters(stage, attempts) ? "warn" : "plain"}>{`Skew ${times(stage.skew)}`}</Badge>
        )}
      </div>
      <div className="chart" ref={ref}>
        <svg width={width} height={HEIGHT} role="img" aria-label={`Rows read by each task of ${stage.name}`}>
          <LeftAxis scale={y} from={LEFT} to={width} format={compact} />
          <path
            fill={colour}
            d={done
              .map((each) => box(x(each), y(each.rows_in ?? 0), bar, y(0) - y(each.rows_in ?? 0)))
              .join("")}
          />
          <path
            fill="var(--text)"
            d={predicted.map((each) => box(x(each), y(each.predicted_rows ?? 0) - 1, bar, 2)).join("")}
          />
          <line
            x1={LEFT}
            x2={width}
            y1={y(average)}
            y2={y(average)}
            stroke="var(--bad)"
            strokeDasharray="4 3"
          />
        </svg>
        <Hover
          label={`Tasks of ${stage.name}, by rows read`}
          stops={done.map((each) => ({ x: x(each) + bar / 2, key: String(each.task) }))}
          width={width}
          height={HEIGHT}
          describe={describe}
        />
      </div>
      <Legend items={legend} />
      {stage.hot_keys.length > 0 && (
        <div className="row wrap hot-keys">
          <span className="caption">Commonest keys</span>
          {stage.hot_keys.map(({ key, share }, position) => (
            <span key={position} className="badge">
              <code className="clip" dir="auto" title={key}>
                {key}
              </code>
              {percent(share, 1)}
            </span>
          ))}
        </div>
      )}
    </div>
  );
});
