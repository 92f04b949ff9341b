/** The figures of one measure's chart. */

import { extent } from "d3-array";
import { scaleLinear } from "d3-scale";
import { magnitude } from "../../format/values";
import { figure, figureText, type Heading, type Measure, type Pivot, takesShare } from "../pivot";
import type { ViewProps } from "../view";

export type PanelProps = ViewProps & { pivot: Pivot; measure: Measure; rows: Heading[]; series: Heading[] };

export const beside = ({ measures }: Pivot, { name }: Measure, role: Measure["role"]) =>
  measures.find((each) => each.of === name && each.role === role);

export function panelOf({ pivot, view, measure, rows, series }: PanelProps) {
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
    return change && changed != null && !takesShare(measure, view.share)
      ? `${text} (${figureText(changed, change, "none")})`
      : text;
  };
  /** The earlier figure under its name, if there is one. */
  const earlierText = (row: Heading, column: Heading) => {
    const value = valueAt(row, column, previous);
    return previous && value != null
      ? `${previous.label}: ${figureText(value, previous, view.share)}`
      : undefined;
  };
  const domain = [Math.min(low, 0), high > 0 ? high : low < 0 ? 0 : 1];
  return { scale: scaleLinear().domain(domain), sizeAt, earlierAt, textAt, earlierText };
}
