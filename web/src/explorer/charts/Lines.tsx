import { extent } from "d3-array";
import { scaleLinear } from "d3-scale";
import { tickText } from "../../format/units";
import { isNumeric, isTemporal } from "../../format/values";
import { LeftAxis, leftAxisWidth, Swatch, seriesColour, useSize } from "../../ui/Chart";
import { Empty } from "../../ui/States";
import { Hover } from "../../ui/tips/Hover";
import { TAP_AGAIN } from "../../ui/tips/Tip";
import { type Heading, takesShare } from "../pivot";
import { keyOf, narrowed } from "../view";
import { Name, nameOf } from "./Name";
import { type PanelProps, panelOf } from "./panel";
import { positions } from "./positions";
import { SLANTED_HEIGHT, slantedNames, ticksOf, UPRIGHT_HEIGHT } from "./ticks";

const MOST_DOTS = 60;
const INSET = 14;
/** The room for each point that has no place on the axis. */
const APART = 56;

export function Lines(props: PanelProps) {
  const { pivot, view, change, measure, rows, series } = props;
  const [ref, { width, height }] = useSize();
  const { scale, sizeAt, earlierAt, textAt, earlierText } = panelOf(props);
  const y = scale.nice(4);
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
  const names = rows.map(nameOf);
  const upright = ticksOf(names, xs, width, isApart);
  const hasCategories = pivot.rows.fields.some(({ type }) => !isNumeric(type) && !isTemporal(type));
  const slanted = hasCategories ? slantedNames(names, xs, upright) : undefined;
  const bottom = height - (slanted ? SLANTED_HEIGHT : UPRIGHT_HEIGHT);
  y.range([bottom, 8]);
  const tickClass = (position: number) => (rows[position]?.path.at(-1) === null ? "tick null" : "tick");

  /** A gap in the data is a gap in the line. A stroke of no length with round caps is a dot. */
  const strokes = (column: Heading, at: typeof sizeAt) => {
    const sizes = rows.map((row) => at(row, column));
    const joins = (n: number) => [n - 1, n].every((each) => sizes[each] !== undefined && !isApart(each));
    const points = sizes.flatMap((size, n) =>
      size === undefined ? [] : [{ n, to: `${xs[n]} ${y(size)}h0` }],
    );
    const dots = (some: typeof points) => some.map(({ to }) => `M${to}`).join("");
    return {
      line: points.map(({ n, to }) => `${joins(n) ? "L" : "M"}${to}`).join(""),
      dots: dots(points),
      lone: dots(points.filter(({ n }) => !joins(n) && !joins(n + 1))),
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
  if (!series.some((each) => rows.some((row) => (sizeAt(row, each) ?? earlierAt(row, each)) !== undefined))) {
    return (
      <div className="chart grow" ref={ref}>
        <Empty title="Nothing to draw">Every figure is missing, NULL, NaN or infinite.</Empty>
      </div>
    );
  }
  const label = [measure.label, pivot.rows.fields.map(({ label }) => label).join(" and ")]
    .filter(Boolean)
    .join(" by ");
  return (
    <div className="chart grow" ref={ref}>
      <svg width={width} height={height} role="img" aria-label={label}>
        <LeftAxis scale={y} from={left} to={width} format={format} />
        {apart.length > 0 && (
          <line className="rule strong" x1={end} x2={end} y1={8} y2={bottom} strokeDasharray="3 3" />
        )}
        {slanted?.map((name, position) => (
          <text
            key={position}
            className={tickClass(position)}
            transform={`translate(${(xs[position] ?? 0) + 3} ${bottom + 12}) rotate(-45)`}
            textAnchor="end"
          >
            {name}
          </text>
        ))}
        {!slanted &&
          upright.map(({ position, x, lines }) => (
            <text key={position} className={tickClass(position)} y={bottom + 4} textAnchor="middle">
              {lines.map((line, n) => (
                <tspan key={n} x={x} dy={13}>
                  {line}
                </tspan>
              ))}
            </text>
          ))}
        {series.map((each, position) => {
          const [now, earlier] = [strokes(each, sizeAt), strokes(each, earlierAt)];
          return (
            <g
              key={keyOf(each.path)}
              stroke={seriesColour(position)}
              fill="none"
              strokeLinecap="round"
              strokeLinejoin="round"
            >
              <path d={earlier.line} strokeWidth={1.5} strokeDasharray="2 5" opacity={0.8} />
              <path d={earlier.lone} strokeWidth={6} opacity={0.4} />
              <path className="trend" d={now.line} strokeWidth={1.75} />
              <path d={rows.length <= MOST_DOTS ? now.dots : now.lone} strokeWidth={6} />
            </g>
          );
        })}
      </svg>
      <Hover
        label={`Points of ${label}`}
        width={width}
        height={height}
        stops={rows.map(({ path }, position) => ({ x: xs[position] ?? 0, key: keyOf(path) }))}
        describe={describe}
        onPick={(position) => change({ where: narrowed(view, rows[position]?.path ?? [], []) })}
        hint={TAP_AGAIN}
      />
    </div>
  );
}
