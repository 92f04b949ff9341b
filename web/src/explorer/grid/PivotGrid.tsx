/** A virtualized grid: only visible cells are rendered. Focus stays on the grid, which names the current cell. */

// biome-ignore-all lint/a11y/useSemanticElements: a table's own layout cannot leave cells out

import "./grid.css";
import { useVirtualizer, type VirtualItem } from "@tanstack/react-virtual";
import { type KeyboardEvent, type MouseEvent, useCallback, useMemo, useState } from "react";
import { useSize } from "../../ui/Chart";
import { useTouch } from "../../ui/tips/useTouch";
import { gridLayout, ROW_HEIGHT } from "../gridLayout";
import type { Pivot } from "../pivot";
import type { ViewProps } from "../view";
import { type Action, changesAt, idOf, type Place, placeOf, stepFor } from "./actions";
import { CellTip } from "./CellTip";
import { BodyRow, LevelRow, MeasureRow } from "./Rows";
import { useCursor, useScrollAnchor } from "./usePlace";

/** The labels stay put as the figures scroll, so on a phone they must leave room for them. */
const MOST_FOR_LABELS = 0.45;

export function PivotGrid({ pivot, view, change }: ViewProps & { pivot: Pivot }) {
  const [scroller, { width }] = useSize();
  const whole = useMemo(() => gridLayout(pivot, view), [pivot, view]);
  const labelWidth = Math.min(whole.labelWidth, Math.round(width * MOST_FOR_LABELS) || Infinity);
  const layout = useMemo(() => ({ ...whole, labelWidth }), [whole, labelWidth]);
  const { rows, columns, levels } = layout;
  const headHeight = (levels + 1) * ROW_HEIGHT;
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

  useScrollAnchor(scroller, pivot, layout, view);
  const [current, moveTo] = useCursor(layout);
  const [tipBy, setTipBy] = useState<"key" | "touch">();
  const touch = useTouch();

  const act = (place: Place, action: Action) => {
    setTipBy(undefined);
    const changes = changesAt(view, layout, place, action);
    if (changes) change(changes);
  };
  const onClick = (event: MouseEvent) => {
    const target = event.target as Element;
    const place = placeOf(target);
    if (!place || !getSelection()?.isCollapsed) return;
    moveTo(place);
    const action = target.closest(".fold") ? "fold" : target.closest(".open-rows") ? "rows" : "choose";
    // A finger cannot point, so its first tap does what pointing would.
    const isShown = tipBy === "touch" && idOf(place) === idOf(current);
    if (touch.current && action === "choose" && place.row !== -1 && !isShown) setTipBy("touch");
    else act(place, action);
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const page = Math.floor(((scroller.current?.clientHeight ?? 0) - headHeight) / ROW_HEIGHT);
    const step = stepFor(event, page);
    if (step) {
      const next = moveTo({ row: current.row + step[0], column: current.column + step[1] });
      setTipBy("key");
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
      onBlur={() => setTipBy(undefined)}
      data-touched={tipBy === "touch" || undefined}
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
      {tipBy && (
        <CellTip
          grid={scroller}
          hint={tipBy === "touch" && !!changesAt(view, layout, current, "choose")}
          onDismiss={() => setTipBy(undefined)}
        />
      )}
    </div>
  );
}
