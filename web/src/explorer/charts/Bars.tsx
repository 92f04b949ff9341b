import type { CSSProperties } from "react";
import { seriesColour } from "../../ui/Chart";
import { Marks } from "../../ui/tips/Marks";
import { TAP_AGAIN } from "../../ui/tips/Tip";
import type { Heading } from "../pivot";
import { keyOf, narrowed } from "../view";
import { Name, nameOf } from "./Name";
import { type PanelProps, panelOf } from "./panel";

export function Bars(props: PanelProps) {
  const { view, change, rows, series } = props;
  const { scale, sizeAt, earlierAt, textAt, earlierText } = panelOf(props);
  const longest = Math.max(...rows.flatMap((row) => series.map((each) => textAt(row, each).length)));
  scale.range([0, 100]);
  const reaching = (size: number) => ({
    marginLeft: `${Math.min(scale(0), scale(size))}%`,
    width: `${Math.abs(scale(size) - scale(0))}%`,
  });
  const bar = (row: Heading, column: Heading, position: number) => {
    const earlier = earlierAt(row, column);
    const size = sizeAt(row, column) ?? 0;
    // The figure is written after whichever bar ends last.
    const overhang = scale(earlier ?? 0) - scale(Math.max(size, 0));
    const name = column.parent ? `${nameOf(row)}, ${nameOf(column)}` : nameOf(row);
    return (
      <button
        key={keyOf(column.path)}
        type="button"
        aria-label={`${name}: ${textAt(row, column)}`}
        data-tip={[
          nameOf(row),
          column.parent && nameOf(column),
          textAt(row, column),
          earlierText(row, column),
        ]
          .filter(Boolean)
          .join("\n")}
        onClick={() => change({ where: narrowed(view, row.path, column.path) })}
      >
        <i
          style={{
            ...reaching(size),
            marginRight: `${Math.max(overhang, 0)}%`,
            background: seriesColour(position),
          }}
        />
        {earlier !== undefined && (
          <span className="before">
            <i style={reaching(earlier)} />
          </span>
        )}
        <span className="clip">{textAt(row, column)}</span>
      </button>
    );
  };
  return (
    <Marks hint={TAP_AGAIN}>
      <div
        className={series.length > 1 ? "bar-chart grouped" : "bar-chart"}
        style={{ "--letters": longest } as CSSProperties}
      >
        {rows.map((row) => (
          <div key={keyOf(row.path)}>
            <span className="name">
              <Name heading={row} />
            </span>
            <div>{series.map((each, position) => bar(row, each, position))}</div>
          </div>
        ))}
      </div>
    </Marks>
  );
}
