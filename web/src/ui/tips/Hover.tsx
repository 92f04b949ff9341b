import { leastIndex } from "d3-array";
import {
  type KeyboardEvent,
  type MouseEvent,
  type PointerEvent,
  type ReactNode,
  useRef,
  useState,
} from "react";
import { stepped } from "./steps";
import { Tip } from "./Tip";
import { useTouch } from "./useTouch";

/** A mark's place in its chart. One with no `y` takes the chart's whole height. `key` follows it through an update. */
export type Stop = { x: number; y?: number; key?: string };

type Props = {
  label: string;
  width: number;
  height: number;
  /** In the order that the arrow keys visit them. */
  stops: Stop[];
  /** These take a position in `stops`. */
  describe: (stop: number) => ReactNode;
  onPick?: (stop: number) => void;
  /** For marks that are not points: the one under the pointer, if any. */
  stopAt?: (x: number, y: number) => number | undefined;
  /** If a pick does more than show something, a finger picks with its second tap, and this says so. */
  hint?: string;
};

type Shown = { key: string | number; by: "mouse" | "touch" | "key"; y?: number };

const CLEARANCE = 10;

/** Lies over a drawing, and gives it tooltips by mouse, touch and keyboard. Its state never redraws the marks. */
export function Hover({ label, width, height, stops, describe, onPick, stopAt, hint }: Props) {
  const ref = useRef<HTMLDivElement>(null);
  const touch = useTouch();
  const [shown, setShown] = useState<Shown>();
  const [last, beforeTap] = [useRef<Shown["key"]>(undefined), useRef(-1)];
  const keyAt = (position: number) => stops[position]?.key ?? position;
  const positionOf = (key?: Shown["key"]) => stops.findIndex((_, position) => keyAt(position) === key);
  const current = positionOf(shown?.key);
  const stop = stops[current];

  const show = (position: number, by: Shown["by"], y?: number) => {
    last.current = keyAt(position);
    setShown({ key: keyAt(position), by, y });
  };
  const under = ({ nativeEvent: { offsetX: x, offsetY: y } }: MouseEvent) =>
    stopAt?.(x, y) ?? leastIndex(stops, (each: Stop) => Math.hypot(each.x - x, (each.y ?? y) - y)) ?? -1;
  const follow = (event: PointerEvent) =>
    show(under(event), event.pointerType === "touch" ? "touch" : "mouse", event.nativeEvent.offsetY);
  const onClick = (event: MouseEvent) => {
    if (stop && (!touch.current || !hint || beforeTap.current === current)) onPick?.(current);
    else if (!touch.current && stops.length) onPick?.(under(event));
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const next = stepped(event, Math.max(positionOf(last.current), 0), stops.length);
    if (next !== undefined) show(next, "key");
    else if (stop && onPick && (event.key === "Enter" || event.key === " ")) onPick(current);
    else return;
    event.preventDefault();
  };
  const anchor = () => {
    const box = ref.current?.getBoundingClientRect();
    if (!box || !stop) return undefined;
    const [x, y] = [box.left + stop.x, box.top + (stop.y ?? shown?.y ?? CLEARANCE)];
    return { left: x, right: x, top: y - CLEARANCE, bottom: y + CLEARANCE };
  };
  const hide = () => setShown(undefined);
  return (
    <div
      ref={ref}
      className="hover"
      role="application"
      aria-label={label}
      aria-description={`Arrow keys move.${onPick ? " Enter picks." : ""}`}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys work in it
      tabIndex={0}
      style={{ width, height, cursor: onPick && "pointer" }}
      onPointerDown={(event) => {
        beforeTap.current = current;
        follow(event);
      }}
      onPointerMove={follow}
      onPointerLeave={() => shown?.by === "mouse" && hide()}
      onPointerCancel={hide}
      onClick={onClick}
      onKeyDown={onKeyDown}
      onFocus={({ target }) =>
        target.matches(":focus-visible") && show(Math.max(positionOf(last.current), 0), "key")
      }
      onBlur={hide}
    >
      {stop && (
        <i className={stop.y === undefined ? "guide" : "ring"} style={{ left: stop.x, top: stop.y }} />
      )}
      <div className="unseen" aria-live="polite">
        {stop && shown?.by === "key" && describe(current)}
      </div>
      {stop && (
        <Tip owner={ref} anchor={anchor} hint={shown?.by === "touch" && hint} onDismiss={hide}>
          {describe(current)}
        </Tip>
      )}
    </div>
  );
}
