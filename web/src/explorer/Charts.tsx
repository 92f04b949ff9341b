/** The pivot as a chart for each measure: its rows along the axis, and its columns as the series. */

import { extent } from "d3-array";
import { scaleLinear } from "d3-scale";
import { compact, count, percent, shortened } from "../format/units";
import { isNumeric, magnitude } from "../format/values";
import { Hover, LeftAxis, Legend, SERIES, Swatch, seriesColour, useSize } from "../ui/Chart";
import { Empty } from "../ui/States";
import { Value } from "../ui/Value";
import {
  figure,
  figureText,
  type Heading,
  innermost,
  type Measure,
  type Pivot,
  rowOrder,
  unfolded,
} from "./pivot";
import { positions } from "./positions";
import { narrowed, type ViewProps } from "./view";

const MOST = { bars: 60, lines: 5000 };

type PanelProps = ViewProps & { pivot: Pivot; measure: Measure; rows: Heading[]; series: Heading[] };

const nameOf = ({ lineage }: Heading) => lineage.map(({ text }) => text).join(" / ") || "All";

const beside = ({ measures }: Pivot, { name }: Measure, role: Measure["role"]) =>
  measures.find((each) => each.of === name && each.role === role);

function Name({ heading: { lineage } }: { heading: Heading }) {
  return lineage.length
    ? lineage.map(({ path, text }, level) => (
        <span key={level}>
          {level > 0 && " / "}
          <Value value={path.at(-1)} text={text} />
        </span>
      ))
    : "All";
}

export function Charts({ pivot, view, change }: ViewProps & { pivot: Pivot }) {
  const kind = view.display === "bars" ? "bars" : "lines";
  const order = kind === "bars" ? rowOrder(pivot, view.sort, view.share) : undefined;
  const rows = innermost(unfolded(pivot.rows, view.rows, order));
  const series = innermost(unfolded(pivot.columns, view.columns));
  const measures = pivot.measures.filter(({ type, role }) => isNumeric(type) && !role);
  if (!measures.length)
    return <Empty title="Nothing to draw">A chart needs a measure that is a number.</Empty>;
  const Panel = kind === "bars" ? Bars : Lines;
  const shown = { rows: rows.slice(0, MOST[kind]), series: series.slice(0, SERIES) };
  const truncations = [
    rows.length > MOST[kind] && `The first ${count(MOST[kind])} of ${count(rows.length)} rows.`,
    series.length > SERIES && `The first ${SERIES} of ${count(series.length)} columns.`,
  ].filter(Boolean);
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
    <section className="charts" aria-label="Charts" tabIndex={0}>
      {(series[0]?.parent || truncations.length > 0) && (
        <div className="row wrap">
          {series[0]?.parent && (
            <Legend
              items={shown.series.map((each, n) => ({
                name: <Name heading={each} />,
                colour: seriesColour(n),
              }))}
            />
          )}
          <span className="caption push">{truncations.join(" ")}</span>
        </div>
      )}
      <div className={`panels ${kind}`}>
        {measures.map((measure) => (
          <figure key={measure.name}>
            <figcaption className="row">
              <span className="clip" title={measure.description}>
                {measure.label}
              </span>
              {beside(pivot, measure, "previous") && (
                <span className={`caption earlier ${kind}`}>{beside(pivot, measure, "previous")?.label}</span>
              )}
            </figcaption>
            <Panel {...{ pivot, view, change, measure }} {...shown} />
          </figure>
        ))}
      </div>
    </section>
  );
}

function scaleOf({ pivot, view, measure, rows, series }: PanelProps) {
  const [previous, change] = [beside(pivot, measure, "previous"), beside(pivot, measure, "change")];
  const valueAt = (row: Heading, column: Heading, of?: Measure) =>
    of && figure(pivot, row, column, of, view.share);
  const sizeAt = (row: Heading, column: Heading) => magnitude(valueAt(row, column, measure));
  const earlierAt = (row: Heading, column: Heading) => magnitude(valueAt(row, column, previous));
  const [low = 0, high = 0] = extent(
    rows.flatMap((row) => series.flatMap((each) => [sizeAt(row, each) ?? 0, earlierAt(row, each) ?? 0])),
  );
  const textAt = (row: Heading, column: Heading) => {
    const [value, changed] = [valueAt(row, column, measure), valueAt(row, column, change)];
    if (value === undefined) return "no data";
    const text = figureText(value, measure, view.share);
    return change && changed != null && view.share === "none"
      ? `${text} (${figureText(changed, change, "none")})`
      : text;
  };
  const domain = [Math.min(low, 0), high > 0 ? high : low < 0 ? 0 : 1];
  return { scale: scaleLinear().domain(domain), sizeAt, earlierAt, textAt };
}

function Bars(props: PanelProps) {
  const { view, change, rows, series } = props;
  const { scale, sizeAt, earlierAt, textAt } = scaleOf(props);
  const longest = Math.max(...rows.flatMap((row) => series.map((each) => textAt(row, each).length)));
  scale.range([0, 100]);
  return (
    <div className={series.length > 1 ? "bars grouped" : "bars"}>
      {rows.map((row) => (
        <div key={JSON.stringify(row.path)}>
          <span className="clip" title={nameOf(row)}>
            <Name heading={row} />
          </span>
          <div>
            {series.map((each, position) => {
              const [zero, end] = [scale(0), scale(sizeAt(row, each) ?? 0)];
              const earlier = earlierAt(row, each);
              const name = each.parent ? `${nameOf(row)}, ${nameOf(each)}` : nameOf(row);
              return (
                <button
                  key={JSON.stringify(each.path)}
                  type="button"
                  aria-label={`${name}: ${textAt(row, each)}`}
                  title={`Filter to ${name}`}
                  style={{ paddingRight: `${longest + 1}ch` }}
                  onClick={() => change({ where: narrowed(view, row.path, each.path) })}
                >
                  <i
                    style={{
                      marginLeft: `${Math.min(zero, end)}%`,
                      width: `${Math.abs(end - zero)}%`,
                      background: seriesColour(position),
                    }}
                  />
                  {earlier !== undefined && (
                    <span className="before" style={{ right: `${longest + 1}ch` }}>
                      <i
                        style={{
                          marginLeft: `${Math.min(zero, scale(earlier))}%`,
                          width: `${Math.abs(scale(earlier) - zero)}%`,
                        }}
                      />
                    </span>
                  )}
                  {textAt(row, each)}
                </button>
              );
            })}
          </div>
        </div>
      ))}
    </div>
  );
}

function Lines(props: PanelProps) {
  const { pivot, view, change, measure, rows, series } = props;
  const [ref, { width, height }] = useSize();
  const { scale, sizeAt, earlierAt, textAt } = scaleOf(props);
  const y = scale.nice(4).range([height - 26, 8]);
  const places = positions(
    rows.map(({ path }) => path),
    pivot.answer.columns[0]?.type ?? "",
  );
  const x = scaleLinear([places[0] ?? 0, places.at(-1) ?? 0], [64, width - 28]);
  const xs = places.map(x);
  const nearest = (at: number) => {
    const best = xs.reduce(
      (found, each, n) => (Math.abs(each - at) < Math.abs((xs[found] ?? 0) - at) ? n : found),
      0,
    );
    return rows[best] as Heading;
  };
  const names = rows.map((row) => shortened(nameOf(row), pivot.rows.fields[0]?.level ? 26 : 18));
  const room = names.reduce((most, name) => Math.max(most, name.length), 0) * 6.5 + 24;
  let free = 0;
  const ticks = xs.flatMap((at, position) => {
    if (at < free) return [];
    free = at + room;
    return [{ at, name: names[position] }];
  });
  const path = (column: Heading, dots: boolean, at = sizeAt) => {
    const sizes = rows.map((row) => at(row, column));
    // A gap in the data is a gap in the line. A zero-length stroke with round caps is a dot.
    const point = (size: number, n: number) =>
      `${dots || sizes[n - 1] === undefined ? "M" : "L"}${xs[n]} ${y(size)}h0`;
    return sizes.map((size, n) => (size === undefined ? "" : point(size, n))).join("");
  };
  const describe = (at: number) => (
    <>
      <strong>{nameOf(nearest(at))}</strong>
      {series.map((each, position) => (
        <div key={JSON.stringify(each.path)} className="row">
          <Swatch colour={seriesColour(position)} />
          <span className="clip">{each.parent ? nameOf(each) : measure.label}</span>
          <span className="number push">{textAt(nearest(at), each)}</span>
        </div>
      ))}
    </>
  );
  return (
    <div className="chart grow" ref={ref}>
      <svg
        width={width}
        height={height}
        role="img"
        aria-label={`${measure.label} by ${pivot.rows.fields.map(({ label }) => label).join(" and ")}`}
      >
        <LeftAxis
          scale={y}
          from={52}
          to={width}
          format={
            view.share === "none" && !measure.format?.includes("%") ? compact : (share) => percent(share, 1)
          }
        />
        {ticks.map(({ at, name }) => (
          <text key={at} x={at} y={height - 8} textAnchor="middle">
            {name}
          </text>
        ))}
        {series.map((each, position) => (
          <g
            key={JSON.stringify(each.path)}
            stroke={seriesColour(position)}
            fill="none"
            strokeLinecap="round"
            strokeLinejoin="round"
          >
            {pivot.answer.query.comparison && (
              <path d={path(each, false, earlierAt)} strokeWidth={1.5} strokeDasharray="2 5" opacity={0.8} />
            )}
            <path d={path(each, false)} strokeWidth={1.75} />
            {rows.length <= 60 && <path d={path(each, true)} strokeWidth={6} />}
          </g>
        ))}
      </svg>
      <Hover
        width={width}
        height={height}
        describe={describe}
        onPick={(at) => change({ where: narrowed(view, nearest(at).path, []) })}
      />
    </div>
  );
}
