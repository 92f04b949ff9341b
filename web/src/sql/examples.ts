/** Statements to start from. */

import type { Cube } from "../api/types";
import { sqlName } from "../format/quoting";

export function cubeExample({ name, dimensions, measures }: Pick<Cube, "name" | "dimensions" | "measures">) {
  const keys = dimensions.slice(0, 1).map((each) => sqlName(each.name));
  const figures = measures
    .slice(0, 2)
    .map((each) => `MEASURE(${sqlName(each.name)}) AS ${sqlName(each.name)}`);
  const grouping = keys.length ? "\nGROUP BY 1\nORDER BY 1" : "";
  return `SELECT ${[...keys, ...figures].join(", ")}\nFROM cubes.${sqlName(name)}${grouping}`;
}

export const tableExample = (name: string) => `SELECT *\nFROM ${sqlName(name)}\nLIMIT 100`;
