import {
  ArrowRightLeft,
  ChartBar,
  ChartLine,
  ChevronsDownUp,
  ChevronsUpDown,
  Flame,
  Table2,
} from "lucide-react";
import { Button, IconButton } from "../ui/Button";
import { Segmented, Select } from "../ui/Inputs";
import type { ViewProps } from "./view";

const DISPLAYS = [
  ["table", "Table", Table2],
  ["bars", "Bars", ChartBar],
  ["lines", "Lines", ChartLine],
] as const;

const SHARES = [
  ["none", "Values"],
  ["total", "% of total"],
  ["row", "% of row"],
  ["column", "% of column"],
] as const;

export function Toolbar({ view, change }: ViewProps) {
  const { rows, columns, sort } = view;
  const end = sort?.descending === false ? "Bottom" : "Top";
  const counts = [...new Set([5, 10, 25, 100, view.top ?? 5])].sort((a, b) => a - b);
  const open = (depth?: number) =>
    change({ rows: { ...rows, depth, toggled: [] }, columns: { ...columns, depth, toggled: [] } });
  const isFlat = rows.dimensions.length < 2 && columns.dimensions.length < 2;
  return (
    <div className="row wrap toolbar">
      <Segmented
        label="Show as"
        value={view.display}
        options={DISPLAYS}
        onChange={(display) => change({ display })}
      />
      <IconButton
        icon={ArrowRightLeft}
        label="Swap rows and columns"
        onClick={() => change({ rows: columns, columns: rows, sort: sort && { ...sort, column: [] } })}
      />
      <IconButton icon={ChevronsDownUp} label="Collapse all" disabled={isFlat} onClick={() => open(1)} />
      <IconButton icon={ChevronsUpDown} label="Expand all" disabled={isFlat} onClick={() => open()} />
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
        options={SHARES}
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
    </div>
  );
}
