/** A pivot as a grid or as charts, or why it has nothing to show. */

import { SearchX } from "lucide-react";
import { dayInWords } from "../time/days";
import { Button } from "../ui/Button";
import { Empty } from "../ui/States";
import { Charts } from "./charts/Charts";
import { spanOf } from "./dates";
import type { Shape } from "./fields";
import { asRelative } from "./filters";
import { PivotGrid } from "./grid/PivotGrid";
import type { Pivot } from "./pivot";
import type { ViewProps } from "./view";

type DisplayProps = ViewProps & { cube: Shape };

export function Display({ pivot, ...props }: DisplayProps & { pivot: Pivot }) {
  const { view, change } = props;
  const hasAxes = pivot.answer.query.request.by?.length;
  const isEmpty = hasAxes
    ? !pivot.rows.children.size && !pivot.columns.children.size
    : !pivot.answer.rows.length;
  if (isEmpty || view.display === "cohorts") return <NoData {...props} />;
  const Shown = view.display === "table" ? PivotGrid : Charts;
  return <Shown pivot={pivot} view={view} change={change} />;
}

function NoData({ cube, view, change }: DisplayProps) {
  const lastDay = cube.time?.last_day;
  if (lastDay && asRelative(view.where.day) && (spanOf(view, cube).from ?? "") > lastDay) {
    const action = <Button onClick={() => change({ asOf: lastDay })}>Count back from that day</Button>;
    return (
      <Empty icon={SearchX} title="No data" action={action}>
        The cube's last day with rows is {dayInWords(lastDay)}.
      </Empty>
    );
  }
  const isFiltered = Object.keys({ ...view.where, ...view.having }).length > 0;
  const action = isFiltered && (
    <Button onClick={() => change({ where: {}, having: {} })}>Clear the filters</Button>
  );
  return (
    <Empty icon={SearchX} title="No data" action={action}>
      {isFiltered ? "No rows pass all of these filters." : "This cube has no cells to show here."}
    </Empty>
  );
}
