/** A virtualized grid: only visible cells are rendered. Focus stays on the grid, which names the current cell. */

// biome-ignore-all lint/a11y/useSemanticElements: a table's own layout cannot leave cells out
// biome-ignore-all lint/a11y/useFocusableInteractive: the grid has the focus on their behalf

import { useVirtualizer, type VirtualItem } from "@tanstack/react-virtual";
import { ArrowDown, ArrowUp, ChevronDown, ChevronRight, Rows3 } from "lucide-react";
import { type KeyboardEvent, type MouseEvent, memo, useCallback, useMemo, useRef, useState } from "react";
import { magnitude, plainText } from "../format/values";
import { Value } from "../ui/Value";
import { type GridColumn, type GridLayout, gridLayout, heatColour, INDENT, ROW_HEIGHT } from "./gridLayout";
import { figure, figureText, type Heading, isBrokenDown, type Pivot } from "./pivot";
import { type Axis, isOpen, keyOf, narrowed, toggle, type View, type ViewProps } from "./view";

/** Row -1 names the measures, and the rows above it are the column levels. Column -1 holds the labels. */
type Place = { row: number; column: number };
type Action = "choose" | "fold" | "rows";
type Parts = { pivot: Pivot; view: View; layout: GridLayout; items: VirtualItem[] };

const idOf = ({ row, column }: Place) => `cell_${row}_${column}`;

export function PivotGrid({ pivot, view, change }: ViewProps & { pivot: Pivot }) {
  const layout = useMemo(() => gridLayout(pivot, view), [pivot, view]);
  const { rows, columns, levels, labelWidth } = layout;
  const headHeight = (levels + 1) * ROW_HEIGHT;
  const scroller = useRef<HTMLDivElement>(null);
  const down = useVirtualizer({
    count: rows.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW_HEIGHT,
    paddingStart: headHeight,
    scrollPaddingStart: headHeight,
    overscan: 6,
  });
  const across = useVirtualizer({
    horizontal: true,
    count: columns.length,
    getScrollElement: () => scroller.current,
    estimateSize: (position) => columns[position]?.width ?? 0,
    // A new function makes it measure again.
    getItemKey: useCallback((position: number) => `${position}/${columns[position]?.width}`, [columns]),
    paddingStart: labelWidth,
    scrollPaddingStart: labelWidth,
    overscan: 2,
  });

  const [wanted, setWanted] = useState<Place>({ row: 0, column: -1 });
  const inside = ({ row, column }: Place): Place => ({
    row: Math.max(-1 - levels, Math.min(row, rows.length - 1)),
    column: Math.max(-1, Math.min(column, columns.length - 1)),
  });
  const current = inside(wanted);

  const act = (place: Place, action: Action) => {
    const changes = changesAt(view, layout, place, action);
    if (changes) change(changes);
  };
  const onClick = ({ target }: MouseEvent) => {
    const [, row, column] = (target as Element).closest("[id^=cell_]")?.id.split("_") ?? [];
    if (!row || !getSelection()?.isCollapsed) return;
    const place = { row: Number(row), column: Number(column) };
    setWanted(place);
    const isOn = (selector: string) => (target as Element).closest(selector);
    act(place, isOn(".fold") ? "fold" : isOn(".open-rows") ? "rows" : "choose");
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const page = Math.floor(((scroller.current?.clientHeight ?? 0) - headHeight) / ROW_HEIGHT);
    const step = stepFor(event, page);
    if (step) {
      const next = inside({ row: current.row + step[0], column: current.column + step[1] });
      setWanted(next);
      if (next.row >= 0) down.scrollToIndex(next.row);
      across.scrollToIndex(Math.max(next.column, 0));
    } else if (event.key === "Enter") act(current, event.shiftKey ? "rows" : "choose");
    else if (event.key === " ") act(current, "fold");
    else return;
    event.preventDefault();
  };

  const parts = { pivot, view, layout, items: across.getVirtualItems() };
  const lines = down.getVirtualItems();
  const isDrawn = (items: VirtualItem[], position: number) =>
    position < 0 || items.some(({ index }) => index === position);
  const focusIn = (row: number) => (row === current.row ? current.column : undefined);
  return (
    <div
      ref={scroller}
      className="grid"
      role="grid"
      aria-label="Pivot table"
      aria-description="Arrow keys move. Enter filters or sorts. Shift and Enter opens a cell's rows. Space opens or closes a level."
      aria-rowcount={rows.length + levels + 1}
      aria-colcount={columns.length + 1}
      aria-activedescendant={
        isDrawn(lines, current.row) && isDrawn(parts.items, current.column) ? idOf(current) : undefined
      }
      tabIndex={0}
      onClick={onClick}
      onKeyDown={onKeyDown}
    >
      <div className="sheet" style={{ width: across.getTotalSize(), height: down.getTotalSize() }}>
        <div className="head" role="rowgroup">
          {Array.from({ length: levels }, (_, level) => level).map((level) => (
            <LevelRow key={level} {...parts} level={level} focus={focusIn(level - levels - 1)} />
          ))}
          <MeasureRow {...parts} focus={focusIn(-1)} />
        </div>
        <div role="rowgroup">
          {lines.map(({ index, start }) => (
            <BodyRow key={index} {...parts} position={index} top={start} focus={focusIn(index)} />
          ))}
        </div>
      </div>
    </div>
  );
}

function stepFor(
  { key, ctrlKey, metaKey, altKey }: KeyboardEvent,
  page: number,
): [number, number] | undefined {
  const far = ctrlKey || metaKey ? Infinity : 0;
  const steps: Record<string, [number, number]> = {
    ArrowUp: [-1, 0],
    ArrowDown: [1, 0],
    ArrowLeft: [0, -1],
    ArrowRight: [0, 1],
    PageUp: [-page, 0],
    PageDown: [page, 0],
    Home: [-far, -Infinity],
    End: [far, Infinity],
  };
  return altKey ? undefined : steps[key];
}

function changesAt(view: View, layout: GridLayout, place: Place, action: Action): Partial<View> | undefined {
  const [row, column] = [layout.rows[place.row], layout.columns[place.column]];
  if (place.row === -1) return { sort: column && nextSort(view, column) };
  const rowPath = row?.path ?? [];
  const columnPath = column?.heading.path.slice(0, row ? undefined : place.row + layout.levels + 2) ?? [];
  if (action === "rows") return { rowsOf: narrowed(view, rowPath, columnPath) };
  if (action === "choose") {
    return rowPath.length || columnPath.length ? { where: narrowed(view, rowPath, columnPath) } : undefined;
  }
  if (row) return canFold(view.rows, row) ? { rows: toggle(view.rows, rowPath) } : undefined;
  return canFold(view.columns, { path: columnPath })
    ? { columns: toggle(view.columns, columnPath) }
    : undefined;
}

function sortOf({ sort }: View, { heading, measure }: GridColumn) {
  if (sort?.measure !== measure.name || keyOf(sort.column) !== keyOf(heading.path)) return undefined;
  return sort.descending ? "descending" : "ascending";
}

function nextSort(view: View, column: GridColumn): View["sort"] {
  const now = sortOf(view, column);
  return now === "ascending"
    ? undefined
    : { measure: column.measure.name, column: column.heading.path, descending: !now };
}

function canFold(axis: Axis, { path }: Pick<Heading, "path">): boolean {
  return path.length > 0 && path.length < axis.dimensions.length;
}

function Label({ axis, heading }: { axis: Axis; heading: Heading }) {
  const Chevron = isOpen(axis, heading.path) ? ChevronDown : ChevronRight;
  return (
    <>
      {canFold(axis, heading) && (
        <span className="fold">
          <Chevron />
        </span>
      )}
      <span className="clip" title={heading.text}>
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

function LevelRow({ pivot, view, layout, items, level, focus }: Parts & { level: number; focus?: number }) {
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
        <span className="clip push">{pivot.columns.fields[level]?.label}</span>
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

function MeasureRow({ view, layout, items, focus }: Parts & { focus?: number }) {
  return (
    <div className="line" role="row" aria-rowindex={layout.levels + 1}>
      <div
        className="label corner"
        role="columnheader"
        style={{ width: layout.labelWidth }}
        {...cellProps({ row: -1, column: -1 }, focus === -1)}
      >
        <span className="clip">{layout.rowTitle || <span className="unseen">Rows</span>}</span>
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
            {column.measure.label}
          </div>
        );
      })}
    </div>
  );
}

const BodyRow = memo(function BodyRow(props: Parts & { position: number; top: number; focus?: number }) {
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
