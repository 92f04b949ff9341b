/** The grid's rows: a column level, the measures' names, and figures. */

// biome-ignore-all lint/a11y/useSemanticElements: a table's own layout cannot leave cells out
// biome-ignore-all lint/a11y/useFocusableInteractive: the grid has the focus on their behalf

import type { VirtualItem } from "@tanstack/react-virtual";
import { ArrowDown, ArrowUp, ChevronDown, ChevronRight, Rows3 } from "lucide-react";
import { memo } from "react";
import { magnitude, plainText } from "../../format/values";
import { Value } from "../../ui/Value";
import { type GridColumn, type GridLayout, heatColour, INDENT } from "../gridLayout";
import { figure, figureText, type Heading, isBrokenDown, type Pivot } from "../pivot";
import { type Axis, isOpen, type View } from "../view";
import { canFold, idOf, type Place, sortOf } from "./actions";

type Parts = { pivot: Pivot; view: View; layout: GridLayout; items: VirtualItem[] };

function Label({ axis, heading }: { axis: Axis; heading: Heading }) {
  const Chevron = isOpen(axis, heading.path) ? ChevronDown : ChevronRight;
  return (
    <>
      {canFold(axis, heading) && (
        <span className="fold">
          <Chevron />
        </span>
      )}
      <span className="clip" dir="auto" title={heading.text}>
        <Value value={heading.path.at(-1)} text={heading.text} />
      </span>
    </>
  );
}

const ALL = <span className="all">All</span>;
const NOTHING = <span className="nothing" role="img" aria-label="No data" />;
const OPEN_ROWS = (
  <span className="open-rows" title="Show the rows behind this cell">
    <Rows3 />
  </span>
);

function cellProps(place: Place, isCurrent: boolean) {
  return { id: idOf(place), "aria-colindex": place.column + 2, "data-current": isCurrent || undefined };
}

export function LevelRow({
  pivot,
  view,
  layout,
  items,
  level,
  focus,
}: Parts & { level: number; focus?: number }) {
  const row = level - layout.levels - 1;
  const spans: { heading: Heading; first: VirtualItem; last: VirtualItem }[] = [];
  for (const item of items) {
    const heading = layout.columns[item.index]?.heading.ancestor(level + 1);
    const span = spans.at(-1);
    if (span && span.heading === heading) span.last = item;
    else if (heading) spans.push({ heading, first: item, last: item });
  }
  return (
    <div className="line" role="row" aria-rowindex={level + 1}>
      <div
        className="label corner"
        role="columnheader"
        style={{ width: layout.labelWidth }}
        {...cellProps({ row, column: -1 }, focus === -1)}
      >
        <span className="clip push" title={pivot.columns.fields[level]?.label}>
          {pivot.columns.fields[level]?.label}
        </span>
      </div>
      {spans.map(({ heading, first, last }) => {
        const hasFocus = focus !== undefined && focus >= first.index && focus <= last.index;
        const isValue = heading.path.length > level;
        return (
          <div
            key={first.index}
            className={pivot.measures.length === 1 && level === layout.levels - 1 ? "span single" : "span"}
            role="columnheader"
            aria-colspan={last.index - first.index + 1}
            aria-expanded={
              isValue && canFold(view.columns, heading) ? isOpen(view.columns, heading.path) : undefined
            }
            style={{ left: first.start, width: last.end - first.start }}
            {...cellProps({ row, column: hasFocus ? focus : first.index }, hasFocus)}
          >
            <span style={{ left: layout.labelWidth + 10 }}>
              {isValue ? <Label axis={view.columns} heading={heading} /> : ALL}
            </span>
          </div>
        );
      })}
    </div>
  );
}

export function MeasureRow({ view, layout, items, focus }: Parts & { focus?: number }) {
  return (
    <div className="line" role="row" aria-rowindex={layout.levels + 1}>
      <div
        className="label corner"
        role="columnheader"
        style={{ width: layout.labelWidth }}
        {...cellProps({ row: -1, column: -1 }, focus === -1)}
      >
        <span className="clip" title={layout.rowTitle}>
          {layout.rowTitle || <span className="unseen">Rows</span>}
        </span>
      </div>
      {items.map(({ index, start, size }) => {
        const column = layout.columns[index] as GridColumn;
        const sort = sortOf(view, column);
        return (
          <div
            key={index}
            className="figure name"
            role="columnheader"
            aria-sort={sort}
            data-role={column.measure.role}
            title={column.measure.description}
            style={{ left: start, width: size }}
            {...cellProps({ row: -1, column: index }, focus === index)}
          >
            {sort && (sort === "descending" ? <ArrowDown /> : <ArrowUp />)}
            <span
              className="clip"
              dir="auto"
              title={column.measure.description ? undefined : column.measure.label}
            >
              {column.measure.label}
            </span>
          </div>
        );
      })}
    </div>
  );
}

export const BodyRow = memo(function BodyRow(
  props: Parts & { position: number; top: number; focus?: number },
) {
  const { pivot, view, layout, items, position, top, focus } = props;
  const row = layout.rows[position] as Heading;
  const depth = row.path.length;
  const isTotal = isBrokenDown(layout.rows, position);
  const indent = Math.max(depth - 1, 0) * INDENT + (depth > 1 && !canFold(view.rows, row) ? 8 : 0);
  return (
    <div
      className={isTotal ? "line total" : "line"}
      role="row"
      aria-rowindex={position + layout.levels + 2}
      style={{ top }}
    >
      <div
        className="label"
        role="rowheader"
        aria-expanded={canFold(view.rows, row) ? isOpen(view.rows, row.path) : undefined}
        style={{ width: layout.labelWidth, paddingLeft: 14 + indent }}
        {...cellProps({ row: position, column: -1 }, focus === -1)}
      >
        {depth ? <Label axis={view.rows} heading={row} /> : ALL}
      </div>
      {items.map(({ index, start, size }) => {
        const column = layout.columns[index] as GridColumn;
        const value = figure(pivot, row, column.heading, column.measure, view.share);
        const text = value == null ? undefined : figureText(value, column.measure, view.share);
        return (
          <div
            key={index}
            className={column.isTotal ? "figure total" : "figure"}
            role="gridcell"
            data-role={column.measure.role}
            data-sign={column.measure.role === "change" ? Math.sign(magnitude(value) ?? 0) : undefined}
            title={
              value === undefined
                ? "No data"
                : plainText(row.cells.get(column.heading)?.[column.measure.position])
            }
            style={{
              left: start,
              width: size,
              background: isTotal ? undefined : heatColour(layout.shade?.(row, column)),
            }}
            {...cellProps({ row: position, column: index }, focus === index)}
          >
            {value === undefined ? (
              NOTHING
            ) : (
              <>
                {!column.measure.role && OPEN_ROWS}
                {value === null && column.measure.role ? NOTHING : <Value value={value} text={text} />}
              </>
            )}
          </div>
        );
      })}
    </div>
  );
});
