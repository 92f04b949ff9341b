/** Arrange a slice's rows along two axes. Nothing is computed: each figure is one that the server sent. */

import type { Scalar } from "../api/types";
import {
  compareValues,
  formatValue,
  isNumeric,
  isWhole,
  magnitude,
  needsExponent,
  placesFor,
} from "../format/values";
import type { Answer } from "./pivotQuery";
import { type Axis, isOpen, keyOf, type Path, type Sort, type View } from "./view";

const SHARE_PLACES = 1;

export class Heading {
  readonly children = new Map<string, Heading>();
  /** For a row, the slice's row under each column. */
  readonly cells = new Map<Heading, unknown[]>();

  constructor(
    readonly path: Path,
    readonly parent?: Heading,
  ) {}

  /** The heading at the end of the path, which is made if need be. */
  reach(path: Path): Heading {
    return path.reduce<Heading>((heading, value) => {
      const key = keyOf([value]);
      const child = heading.children.get(key) ?? new Heading([...heading.path, value], heading);
      heading.children.set(key, child);
      return child;
    }, this);
  }

  find(path: Path): Heading | undefined {
    return path.reduce<Heading | undefined>((heading, value) => heading?.children.get(keyOf([value])), this);
  }

  ancestor(depth: number): Heading {
    return this.parent && this.path.length > depth ? this.parent.ancestor(depth) : this;
  }
}

export type Measure = { name: string; type: string; position: number; places: number };
export type Pivot = { rows: Heading; columns: Heading; measures: Measure[]; answer: Answer };

export function pivotOf(answer: Answer): Pivot {
  const [rows, columns] = [new Heading([]), new Heading([])];
  const [down, across] = [answer.query.rows.length, answer.query.columns.length];
  // `grouping_id` has a bit set for each dimension that is rolled up, the last dimension's lowest.
  const kept = (bits: number, levels: number) => levels - Math.log2(bits + 1);
  const rowPath = (row: unknown[]) => row.slice(0, kept(Math.floor(Number(row.at(-1)) / 2 ** across), down));
  const columnPath = (row: unknown[]) =>
    row.slice(down, down + kept(Number(row.at(-1)) % 2 ** across, across));

  // Only the totals have every column, so they give the columns' order.
  for (const row of answer.rows) if (!rowPath(row).length) columns.reach(columnPath(row) as Scalar[]);
  for (const row of answer.rows) {
    rows.reach(rowPath(row) as Scalar[]).cells.set(columns.reach(columnPath(row) as Scalar[]), row);
  }
  const measures = answer.columns.slice(down + across, -1).map((column, offset) => {
    const position = down + across + offset;
    return { ...column, position, places: placesFor(answer.rows.map((row) => row[position])) };
  });
  return { rows, columns, measures, answer };
}

type Order = (a: Heading, b: Heading) => number;

/** The headings that are not hidden by a closed one. Each total comes before its parts. */
export function unfolded(root: Heading, axis: Axis, order?: Order): Heading[] {
  const all: Heading[] = [];
  const visit = (heading: Heading) => {
    all.push(heading);
    if (!isOpen(axis, heading.path)) return;
    const children = [...heading.children.values()];
    for (const child of order ? children.sort(order) : children) visit(child);
  };
  visit(root);
  return all;
}

/** Whether one of `unfolded` is followed by its parts. */
export function isBrokenDown(headings: Heading[], position: number): boolean {
  return headings[position + 1]?.parent === headings[position];
}

export function innermost(headings: Heading[]): Heading[] {
  return headings.filter((_, position) => !isBrokenDown(headings, position));
}

/** Rows with no figure come last, in either direction. */
export function rowOrder(pivot: Pivot, sort: Sort | undefined, share: View["share"]): Order | undefined {
  const measure = pivot.measures.find(({ name }) => name === sort?.measure);
  const column = sort && pivot.columns.find(sort.column);
  if (!sort || !measure || !column) return undefined;
  // Only a row's share of its own total can rank differently from its value.
  // Under the total itself, every such share is 100%.
  const byShare = share === "row" && column !== pivot.columns && isNumeric(measure.type);
  const key = (row: Heading) => figure(pivot, row, column, measure, byShare ? share : "none");
  return (a, b) => {
    const [x, y] = [key(a), key(b)];
    if (x == null || y == null) return Number(x == null) - Number(y == null);
    return compareValues(x, y, byShare ? "DOUBLE" : measure.type) * (sort.descending ? -1 : 1);
  };
}

/** Undefined where no rows fall in the cell, and null where they do but the figure is NULL. */
export function figure(
  pivot: Pivot,
  row: Heading,
  column: Heading,
  measure: Measure,
  share: View["share"],
): unknown {
  const value = row.cells.get(column)?.[measure.position];
  const part = share !== "none" && isNumeric(measure.type) ? magnitude(value) : undefined;
  if (part === undefined) return value;
  const total = (share === "row" ? row : pivot.rows).cells.get(share === "column" ? column : pivot.columns);
  const whole = magnitude(total?.[measure.position]);
  // Zero over a negative total would be a negative zero.
  return whole ? part / whole || 0 : null;
}

export function figureText(value: unknown, measure: Measure, share: View["share"]): string {
  if (share !== "none" && typeof value === "number")
    return `${formatValue(value * 100, "DOUBLE", SHARE_PLACES)}%`;
  return formatValue(value, measure.type, measure.places);
}

export function hasExponent(value: number, measure: Measure, share: View["share"]): boolean {
  if (share !== "none") return needsExponent(value * 100, SHARE_PLACES);
  return !isWhole(measure.type) && needsExponent(value, measure.places);
}
