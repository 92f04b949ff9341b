/** Arrange a slice's rows along two axes. Nothing is computed: each figure is one that the server sent. */

import type { Scalar } from "../api/types";
import { inPattern } from "../format/patterns";
import {
  compareValues,
  formatValue,
  isNumeric,
  isWhole,
  magnitude,
  misfitsPlaces,
  placesFor,
} from "../format/values";
import { type Field, fieldOf, type Shape, valueText } from "./fields";
import type { Answer } from "./pivotQuery";
import { sharesOf } from "./shares";
import { type Axis, isOpen, keyOf, type Path, type Sort, type View } from "./view";

const SHARE_PLACES = 1;
const CHANGE_FORMAT = "+#,##0.0%;-#,##0.0%;0.0%";

export class Heading {
  readonly children = new Map<string, Heading>();
  /** For a row, the slice's row under each column. */
  readonly cells = new Map<Heading, unknown[]>();

  constructor(
    /** The dimensions of its axis. */
    readonly fields: Field[],
    readonly path: Path = [],
    readonly parent?: Heading,
  ) {}

  /** Its own value, in its dimension's format. */
  get text(): string {
    return this.path.length ? valueText(this.fields[this.path.length - 1], this.path.at(-1)) : "";
  }

  /** Itself and those above it, but for the total. */
  get lineage(): Heading[] {
    return this.parent ? [...this.parent.lineage, this] : [];
  }

  /** The heading at the end of the path, which is made if need be. */
  reach(path: Path): Heading {
    return path.reduce<Heading>((heading, value) => {
      const key = keyOf([value]);
      const child = heading.children.get(key) ?? new Heading(this.fields, [...heading.path, value], heading);
      heading.children.set(key, child);
      return child;
    }, this);
  }

  find(path: Path): Heading | undefined {
    return path.reduce<Heading | undefined>((heading, value) => heading?.children.get(keyOf([value])), this);
  }

  count(): number {
    return [...this.children.values()].reduce((all, child) => all + child.count(), 1);
  }

  /** Puts all that are under it in order of value, with NULL last. */
  sort(): void {
    const type = this.fields[this.path.length]?.type ?? "";
    const sorted = [...this.children].sort(([, a], [, b]) => {
      const [x, y] = [a.path.at(-1), b.path.at(-1)];
      return x === null || y === null ? Number(x === null) - Number(y === null) : compareValues(x, y, type);
    });
    this.children.clear();
    for (const [key, child] of sorted) {
      this.children.set(key, child);
      child.sort();
    }
  }

  ancestor(depth: number): Heading {
    return this.parent && this.path.length > depth ? this.parent.ancestor(depth) : this;
  }
}

export type Measure = Field & {
  position: number;
  places: number;
  shares: View["share"][];
  /** Set if a comparison added it beside the measure `of`. */
  role?: "previous" | "change";
  of?: string;
};
export type Pivot = { rows: Heading; columns: Heading; measures: Measure[]; answer: Answer };

export function pivotOf(answer: Answer, cube: Shape): Pivot {
  const root = (names: string[]) => new Heading(names.map((name) => fieldOf(cube, name)));
  const [rows, columns] = [root(answer.query.rows), root(answer.query.columns)];
  const [down, across] = [answer.query.rows.length, answer.query.columns.length];
  // `grouping_id` has a bit set for each dimension that is rolled up, the last dimension's lowest.
  const kept = (bits: number, levels: number) => levels - Math.log2(bits + 1);
  const rowPath = (row: unknown[]) => row.slice(0, kept(Math.floor(Number(row.at(-1)) / 2 ** across), down));
  const columnPath = (row: unknown[]) =>
    row.slice(down, down + kept(Number(row.at(-1)) % 2 ** across, across));

  // Only the totals have every column, so they give the columns' order.
  for (const row of answer.rows) if (!rowPath(row).length) columns.reach(columnPath(row) as Scalar[]);
  const withTotals = columns.count();
  for (const row of answer.rows) {
    rows.reach(rowPath(row) as Scalar[]).cells.set(columns.reach(columnPath(row) as Scalar[]), row);
  }
  // A filter on a measure may have hidden some of the totals.
  if (columns.count() > withTotals) columns.sort();
  const measures = answer.columns.slice(down + across, -1).map((column, offset) => {
    const position = down + across + offset;
    const places = placesFor(answer.rows.map((row) => row[position]));
    const measure = describe(column.name, answer, cube);
    return { ...measure, ...column, position, places, shares: sharesOf(measure.name, answer.query, cube) };
  });
  return { rows, columns, measures, answer };
}

function describe(
  name: string,
  { query }: Answer,
  cube: Shape,
): Omit<Measure, "position" | "places" | "shares"> {
  const { shift, added = [] } = query.comparison ?? {};
  const pair = added.find(({ previous, change }) => name === previous || name === change);
  const field = fieldOf(cube, pair?.of ?? name);
  if (!pair) return field;
  const earlier = `${field.label} on the same dates, ${shift} earlier`;
  return name === pair.previous
    ? { ...field, of: pair.of, role: "previous", label: `${shift} earlier`, description: earlier }
    : {
        ...field,
        of: pair.of,
        role: "change",
        label: "Change",
        description: `Against ${earlier}`,
        format: CHANGE_FORMAT,
      };
}

/** A change is a percentage already. */
export const takesShare = (measure: Measure, share: View["share"]) =>
  measure.shares.includes(share) && measure.role !== "change";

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

/** As in the slice's `top`, rows with no figure or with NaN come last in either direction, and ties follow the totals. */
export function rowOrder(pivot: Pivot, sort: Sort | undefined, share: View["share"]): Order | undefined {
  const measure = pivot.measures.find(({ name }) => name === sort?.measure);
  if (!sort || !measure) return undefined;
  const [inColumn, inTotal] = [pivot.columns.find(sort.column), pivot.columns].map(
    (column) => column && orderIn(pivot, column, measure, sort.descending, share),
  );
  return (a, b) => inColumn?.(a, b) || (inTotal?.(a, b) ?? 0);
}

function orderIn(
  pivot: Pivot,
  column: Heading,
  measure: Measure,
  descending: boolean,
  share: View["share"],
): Order {
  // Only a row's share of its own total can rank differently from its value.
  // Under the total itself, every such share is 100%.
  const byShare = share === "row" && column !== pivot.columns && takesShare(measure, share);
  const key = (row: Heading) => {
    const value = figure(pivot, row, column, measure, byShare ? share : "none");
    return isNumeric(measure.type) && String(value) === "NaN" ? null : value;
  };
  return (a, b) => {
    const [x, y] = [key(a), key(b)];
    if (x == null || y == null) return Number(x == null) - Number(y == null);
    return compareValues(x, y, byShare ? "DOUBLE" : measure.type) * (descending ? -1 : 1);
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
  if (value !== undefined && measure.role && isOfAllTime(pivot, [row, column])) return null;
  const part = takesShare(measure, share) ? magnitude(value) : undefined;
  if (part === undefined) return value;
  const total = (share === "row" ? row : pivot.rows).cells.get(share === "column" ? column : pivot.columns);
  if (!total) return undefined;
  const whole = magnitude(total[measure.position]);
  // Zero over a negative total would be a negative zero.
  return whole ? part / whole || 0 : null;
}

/** All time, moved back, is a part of itself. A change against that would always look like growth. */
function isOfAllTime({ answer }: Pivot, headings: Heading[]): boolean {
  const isDated = ({ fields, path }: Heading) => path.some((_, position) => fields[position]?.level);
  return !answer.query.comparison?.hasStart && !headings.some(isDated);
}

export function figureText(value: unknown, measure: Measure, share: View["share"]): string {
  if (takesShare(measure, share) && typeof value === "number")
    return `${formatValue(value * 100, "DOUBLE", SHARE_PLACES)}%`;
  return inPattern(measure.format, value, measure.type) ?? formatValue(value, measure.type, measure.places);
}

/** Whether a figure is too large or too small for its column's decimals, so its length does not follow its size. */
export function isOutOfScale(value: number, measure: Measure, share: View["share"]): boolean {
  if (takesShare(measure, share)) return misfitsPlaces(value * 100, SHARE_PLACES);
  if (measure.format && Math.abs(value) < 1) return false;
  return !isWhole(measure.type) && misfitsPlaces(value, measure.places);
}
