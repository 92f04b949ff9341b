/** The pivot as a chart for each measure: its rows along the axis, and its columns as the series. */

import "./charts.css";
import { useMemo } from "react";
import { Legend, seriesColour } from "../../ui/Chart";
import { Empty } from "../../ui/States";
import type { Pivot } from "../pivot";
import type { ViewProps } from "../view";
import { Bars } from "./Bars";
import { drawnOf } from "./drawn";
import { Lines } from "./Lines";
import { Name } from "./Name";
import { beside } from "./panel";

export function Charts({ pivot, view, change }: ViewProps & { pivot: Pivot }) {
  const kind = view.display === "bars" ? "bars" : "lines";
  const drawn = useMemo(() => drawnOf(pivot, view, kind), [pivot, view, kind]);
  if (!drawn) return <Empty title="Nothing to draw">A chart needs a measure that is a number.</Empty>;
  const { measures, rows, series, notes } = drawn;
  const Panel = kind === "bars" ? Bars : Lines;
  const legend = series.map((each, n) => ({
    name: (
      <span>
        <Name heading={each} />
      </span>
    ),
    colour: seriesColour(n),
  }));
  return (
    <section className="charts" aria-label="Charts">
      {(series[0]?.parent || notes.length > 0) && (
        <div className="row wrap">
          {series[0]?.parent && <Legend items={legend} />}
          <span className="caption push">{notes.join(" ")}</span>
        </div>
      )}
      <div className={`panels ${kind}`}>
        {measures.map((measure) => (
          <figure key={measure.name}>
            <figcaption className="row wrap">
              <bdi title={measure.description}>{measure.label}</bdi>
              {beside(pivot, measure, "previous") && (
                <span className={`caption earlier ${kind}`}>{beside(pivot, measure, "previous")?.label}</span>
              )}
            </figcaption>
            <Panel {...{ pivot, view, change, measure, rows, series }} />
          </figure>
        ))}
      </div>
    </section>
  );
}
