import {
  ArrowRightLeft,
  ChartBar,
  ChartLine,
  ChevronsDownUp,
  ChevronsUpDown,
  Flame,
  Grid3x3,
  Rows3,
  Table2,
} from "lucide-react";
import { Button, IconButton } from "../ui/Button";
import { Segmented, Select } from "../ui/Inputs";
import { cohortMeasure, distinctCounts } from "./cohorts";
import { fieldOf, type Shape } from "./fields";
import { pivotQueryOf } from "./pivotQuery";
import { offeredShares, SHARE_NAMES } from "./shares";
import type { ViewProps } from "./view";

const DISPLAYS = [
  ["table", "Table", Table2],
  ["bars", "Bars", ChartBar],
  ["lines", "Lines", ChartLine],
  ["cohorts", "Cohorts", Grid3x3],
] as const;

const RETAINED = [
  ["shares", "% of cohort"],
  ["counts", "Counts"],
] as const;

type Props = ViewProps & { cube: Shape };

export function Toolbar(props: Props) {
  const { cube, view, change } = props;
  return (
    <div className="row wrap toolbar">
      <Segmented
        label="Show as"
        value={view.display}
        options={DISPLAYS.filter(([display]) => display !== "cohorts" || distinctCounts(cube).length)}
        onChange={(display) => change({ display })}
      />
      {view.display === "cohorts" ? <CohortTools {...props} /> : <PivotTools {...props} />}
    </div>
  );
}

function CohortTools({ cube, view, change }: Props) {
  return (
    <>
      <Select
        className="push"
        aria-label="Distinct count to follow"
        value={cohortMeasure(view, cube)}
        options={distinctCounts(cube).map((name) => [name, fieldOf(cube, name).label] as const)}
        onChange={(name) => change({ measures: [...new Set([name, ...view.measures])] })}
      />
      <Select
        aria-label="Figures"
        value={view.counts ? "counts" : "shares"}
        options={RETAINED}
        onChange={(figures) => change({ counts: figures === "counts" })}
      />
    </>
  );
}

function PivotTools({ cube, view, change }: Props) {
  const { rows, columns, sort } = view;
  const end = sort?.descending === false ? "Bottom" : "Top";
  const counts = [...new Set([5, 10, 25, 100, view.top ?? 5])].sort((a, b) => a - b);
  const open = (depth?: number) =>
    change({ rows: { ...rows, depth, toggled: [] }, columns: { ...columns, depth, toggled: [] } });
  // One that was chosen for other measures stays listed, so that it can be seen and undone.
  const shares = [...new Set([...offeredShares(view.measures, pivotQueryOf(view, cube), cube), view.share])];
  const isFlat = rows.dimensions.length < 2 && columns.dimensions.length < 2;
  return (
    <>
      <IconButton
        icon={ArrowRightLeft}
        label="Swap rows and columns"
        onClick={() => change({ rows: columns, columns: rows, sort: sort && { ...sort, column: [] } })}
      />
      <IconButton icon={ChevronsDownUp} label="Collapse all" disabled={isFlat} onClick={() => open(1)} />
      <IconButton icon={ChevronsUpDown} label="Expand all" disabled={isFlat} onClick={() => open()} />
      <IconButton
        icon={Rows3}
        label="Show the rows behind this view"
        onClick={() => change({ rowsOf: view.where })}
      />
      <span className="push" />
      <Select
        aria-label="Rows to keep"
        value={String(view.top ?? "")}
        options={[["", "All rows"], ...counts.map((count) => [String(count), `${end} ${count}`] as const)]}
        disabled={!rows.dimensions.length}
        onChange={(top) => {
          const [measure = ""] = view.measures;
          change({ top: Number(top) || undefined, sort: sort ?? { measure, column: [], descending: true } });
        }}
      />
      <Select
        aria-label="Figures"
        value={view.share}
        options={shares.map((each) => [each, SHARE_NAMES[each]] as const)}
        title={shares.length > 1 ? undefined : "None of these figures is a part of its total"}
        disabled={shares.length < 2}
        onChange={(share) => change({ share })}
      />
      <Button
        icon={Flame}
        aria-pressed={view.heat}
        disabled={view.display !== "table"}
        onClick={() => change({ heat: !view.heat })}
      >
        Heat
      </Button>
    </>
  );
}
