/** The parts that all charts share. */

import type { ScaleLinear } from "d3-scale";
import { type ReactNode, useLayoutEffect, useRef, useState } from "react";

export const SERIES = 8;
export const seriesColour = (position: number) => `var(--series-${position % SERIES})`;

export function useSize<T extends HTMLElement = HTMLDivElement>() {
  const ref = useRef<T>(null);
  const [size, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const element = ref.current;
    if (!element) return;
    const measure = () => setSize({ width: element.clientWidth, height: element.clientHeight });
    const observer = new ResizeObserver(measure);
    observer.observe(element);
    measure();
    return () => observer.disconnect();
  }, []);
  return [ref, size] as const;
}

type AxisProps = {
  scale: ScaleLinear<number, number>;
  /** Where the rules start and end, across the axis. */
  from: number;
  to: number;
  format: (value: number) => string;
};

/** The room that the longest of its labels needs. */
export function leftAxisWidth(scale: AxisProps["scale"], format: AxisProps["format"]): number {
  return Math.max(2, ...scale.ticks(4).map((tick) => format(tick).length)) * 7.5 + 10;
}

export function LeftAxis({ scale, from, to, format }: AxisProps) {
  return scale.ticks(4).map((tick) => (
    <g key={tick} transform={`translate(0 ${scale(tick)})`}>
      <line className={tick ? "rule" : "rule strong"} x1={from} x2={to} />
      <text x={from - 8} dy="0.32em" textAnchor="end">
        {format(tick)}
      </text>
    </g>
  ));
}

export function BottomAxis({ scale, from, to, format }: AxisProps) {
  const [start = 0, end = 0] = scale.range();
  return scale.ticks(Math.max(1, Math.min((end - start) / 90, 6))).map((tick) => (
    <g key={tick} transform={`translate(${scale(tick)} 0)`}>
      <line className={tick ? "rule" : "rule strong"} y1={from} y2={to} />
      <text y={to + 15} textAnchor="middle">
        {format(tick)}
      </text>
    </g>
  ));
}

export function Swatch({ colour, line }: { colour: string; line?: boolean }) {
  return <span className={line ? "swatch line" : "swatch"} style={{ background: colour }} />;
}

type LegendItem = { name: ReactNode; colour: string; line?: boolean };

export function Legend({ items }: { items: LegendItem[] }) {
  return (
    <ul className="legend">
      {items.map(({ name, colour, line }, position) => (
        <li key={position}>
          <Swatch colour={colour} line={line} />
          {name}
        </li>
      ))}
    </ul>
  );
}

/** Thousands of boxes draw quickly as parts of one path. */
export function box(x: number, y: number, width: number, height: number): string {
  return `M${x.toFixed(1)} ${y.toFixed(1)}h${width.toFixed(1)}v${height.toFixed(1)}h${(-width).toFixed(1)}z`;
}
