/** Where a percent of total means something: the figure must be a part of the total that it is divided by. */

import { isNumeric, isTemporal } from "../format/values";
import { fieldOf, own, type Shape } from "./fields";
import type { View } from "./view";

type Share = View["share"];
type Axes = { rows: string[]; columns: string[] };

export const SHARE_NAMES: Record<Share, string> = {
  none: "Values",
  total: "% of total",
  row: "% of row",
  column: "% of column",
};

export function sharesOf(measure: string, { rows, columns }: Axes, cube: Shape): Share[] {
  const shares = own(cube.shares, measure) ?? "any";
  if (shares === "none" || !isNumeric(fieldOf(cube, measure).type)) return [];
  const rolledUp = { total: [...rows, ...columns], row: columns, column: rows };
  const isTime = (name: string) => isTemporal(fieldOf(cube, name).type);
  return (["total", "row", "column"] as const).filter(
    (share) => shares === "any" || !rolledUp[share].some(isTime),
  );
}

/** Those that at least one of the measures has. */
export function offeredShares(measures: string[], axes: Axes, cube: Shape): Share[] {
  return (Object.keys(SHARE_NAMES) as Share[]).filter(
    (share) => share === "none" || measures.some((name) => sharesOf(name, axes, cube).includes(share)),
  );
}
