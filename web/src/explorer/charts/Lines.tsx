import { extent } from "d3-array";
import { scaleLinear } from "d3-scale";
import { tickText } from "../../format/units";
import { LeftAxis, leftAxisWidth, Swatch, seriesColour, useSize } from "../../ui/Chart";
import { Hover } from "../../ui/tips/Hover";
import { TAP_AGAIN } from "../../ui/tips/Tip";
import { type Heading, takesShare } from "../pivot";
import { keyOf, narrowed } from "../view";
import { Name, nameOf } from "./Name";
import { type PanelProps, panelOf } from "./panel";
import { positions } from "./positions";
import { ticksOf } from "./ticks";

const MOST_DOTS = 60;
const INSET = 14;
/** The room for each point that has no place on the axis. */
const APART = 56;
const BOTTOM = 36;

export function Lines(props: PanelProps) {
  const { pivot, view, change, measure, rows, series } = props;
  const [ref, { width, height }] = useSize();
  const { scale, sizeAt, earlierAt, textAt, earlierText } = panelOf(props);
  const y = scale.nice(4).range([height - BOTTOM, 8]);
  const isPercent = takesShare(measure, view.share) || measure.format?.includes("%");
  const format = (tick: number) => (isPercent ? `${tickText(tick * 100)}%` : tickText(tick));
  const left = leftAxisWidth(y, format);

  const places = positions(
    rows.map(({ path }) => path),
    pivot.rows.fields.map(({ type }) => type),
  );
  const isApart = (position: number) => places[position] === undefined;
  const apart = [...places.keys()].filter(isApart);
  const end = width - Math.min(apart.length * APART, (width - left) / 3);
  const [first = 0, last = 0] = extent(places, (place) => place);
  const x = scaleLinear([first, last], [left + INSET, end - INSET]);
  const xs = places.map((place, position) =>
    place === undefined ? end + ((apart.indexOf(position) + 0.5) * (width - end)) / apart.length : x(place),
  );

  /** A gap in the data is a gap in the line. A stroke of no length with round caps is a dot. */
  const strokes = (column: Heading, at: typeof sizeAt) => {
    const sizes = rows.map((row) => at(row, column));
    const joins = (n: number) => [n - 1, n].every((each) => sizes[each] !== undefined && !isApart(each));
    const points = sizes.flatMap((size, n) =>
      size === undefined ? [] : [{ n, to: `${xs[n]} ${y(size)}h0` }],
    );
    const dotted = points.filter(({ n }) => rows.length <= MOST_DOTS || !(joins(n) || joins(n + 1)));
    return {
      line: points.map(({ n, to }) => `${joins(n) ? "L" : "M"}${to}`).join(""),
      dots: dotted.map(({ to }) => `M${to}`).join(""),
    };
  };
  const describe = (position: number) => {
    const row = rows[position] as Heading;
    return (
      <>
        <strong>
          <Name heading={row} />
        </strong>
        {series.map((each, n) => (
          <div key={keyOf(each.path)} className="row">
            <Swatch colour={seriesColour(n)} />
            <span>{each.parent ? <Name heading={each} /> : <bdi>{measure.label}</bdi>}</span>
            <span className="number push">{textAt(row, each)}</span>
          </div>
        ))}
        {series.length === 1 && <p className="muted">{earlierText(row, series[0] as Heading)}</p>}
      </>
    );
  };
  const label = [measure.label, pivot.rows.fields.map(({ label }) => label).join(" and ")]
    .filter(Boolean)
    .join(" by ");
  return (
    <div className="chart grow" ref={ref}>
      <svg width={width} height={height} role="img" aria-label={label}>
        <LeftAxis scale={y} from={left} to={width} format={format} />
        {apart.length > 0 && (
          <line className="rule strong" x1={end} x2={end} y1={8} y2={height - BOTTOM} strokeDasharray="3 3" />
        )}
        {ticksOf(rows.map(nameOf), xs, width, isApart).map(({ position, x, lines }) => (
          <text key={position} className="tick" y={height - BOTTOM + 4} textAnchor="middle">
            {lines.map((line, n) => (
              <tspan key={n} x={x} dy={13}>
                {line}
              </tspan>
            ))}
          </text>
        ))}
        {series.map((each, position) => {
          const { line, dots } = strokes(each, sizeAt);
          return (
            <g
              key={keyOf(each.path)}
              stroke={seriesColour(position)}
              fill="none"
              strokeLinecap="round"
              strokeLinejoin="round"
            >
              {pivot.answer.query.comparison && (
                <path
                  d={strokes(each, earlierAt).line}
                  strokeWidth={1.5}
                  strokeDasharray="2 5"
                  opacity={0.8}
                />
              )}
              <path className="trend" d={line} strokeWidth={1.75} />
              <path d={dots} strokeWidth={rows.length <= MOST_DOTS ? 6 : 4} />
            </g>
          );
        })}
      </svg>
      <Hover
        label={`Points of ${label}`}
        width={width}
        height={Math.max(height - BOTTOM, 0)}
        stops={rows.map(({ path }, position) => ({ x: xs[position] ?? 0, key: keyOf(path) }))}
        describe={describe}
        onPick={(position) => change({ where: narrowed(view, rows[position]?.path ?? [], []) })}
        hint={TAP_AGAIN}
      />
    </div>
  );
}
