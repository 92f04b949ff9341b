/** From the figure before a change, through each segment's part in it, to the figure after. */

import "./waterfall.css";
import { scaleLinear } from "d3-scale";
import type { MouseEvent } from "react";
import type { Cube, Schemas } from "../api/types";
import { inPattern } from "../format/patterns";
import { formatValue, isWhole } from "../format/values";
import { type Sides, stepsOf } from "./explanation";
import type { Field } from "./fields";

type WaterfallProps = {
  cube: Cube;
  field: Field;
  found: Schemas["Explanation"];
  names: Sides["names"];
  onOpen: (segment: Schemas["ExplainedSegment"]) => void;
};

export function Waterfall({ cube, field, found, names, onOpen }: WaterfallProps) {
  const steps = stepsOf(found, cube);
  // On a scale from zero, the steps would be slivers. So the two wholes are marks, and not bars.
  const levels = steps.flatMap(({ from, to }) => [from, to]);
  const scale = scaleLinear([Math.min(...levels), Math.max(...levels)], [0, 100]);
  const text = (value: unknown, type = field.type) =>
    value === null ? "none" : (inPattern(field.format, value, type) ?? formatValue(value, type));
  const signed = (step: number) => {
    const size = Math.abs(step);
    // A step is a float, which has too few digits for a large whole number.
    const isExact = isWhole(field.type) && size < 1e15;
    return `${step < 0 ? "−" : "+"}${isExact ? text(Math.round(size)) : text(size, "DOUBLE")}`;
  };
  const open = (event: MouseEvent, segment: Schemas["ExplainedSegment"]) => {
    // A dialog gives the focus back if it is closed, but not if it is removed.
    event.currentTarget.closest("dialog")?.close();
    onOpen(segment);
  };
  const bar = (from: number, to: number, kind: string) => (
    <td aria-hidden>
      <i
        className={kind}
        style={{
          marginLeft: `${scale(Math.min(from, to))}%`,
          width: `${Math.abs(scale(to) - scale(from))}%`,
        }}
      />
    </td>
  );
  const whole = (name: string, value: unknown, level = 0) => (
    <tr>
      <th scope="row">{name}</th>
      {bar(level, level, "whole")}
      <td className="number">{text(value)}</td>
    </tr>
  );
  return (
    <table className="waterfall" aria-label={`${field.label}, from ${names[0]} to ${names[1]}`}>
      <tbody>
        {whole(names[0], found.before, steps[0]?.from)}
        {steps.map(({ names, from, to, size, segment }, position) => (
          <tr key={position}>
            <th scope="row">
              {segment ? (
                <>
                  <button
                    type="button"
                    title="Filter the view to this segment"
                    onClick={(event) => open(event, segment)}
                  >
                    {names.map((name, n) => (
                      <span key={n}>
                        {n > 0 && " · "}
                        <bdi>{name}</bdi>
                      </span>
                    ))}
                  </button>
                  <span className="caption">
                    {text(segment.before)} → {text(segment.after)}
                  </span>
                </>
              ) : (
                <span className="muted">The common trend, and the rest</span>
              )}
            </th>
            {bar(from, to, size < 0 ? "fall" : "rise")}
            <td className="number">{signed(size)}</td>
          </tr>
        ))}
        {whole(names[1], found.after, steps.at(-1)?.to)}
      </tbody>
    </table>
  );
}
