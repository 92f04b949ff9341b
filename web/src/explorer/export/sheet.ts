/** What the explorer shows, as plain rows and columns for a file. */

import { inPattern } from "../../format/patterns";
import { isNumeric, isWhole, magnitude, plainText } from "../../format/values";
import type { Field } from "../fields";

/** A float, or all the digits of an exact number, and how the page shows it. */
export type Figure = { value: number | string; shown: string };
export type Cell = Figure | string | undefined;
export type SheetColumn = { label: string; format?: string };
export type Sheet = { columns: SheetColumn[]; rows: Cell[][] };

export const TOTAL = "(All)";
export const SHARE_FORMAT = "0.0%";

const LIKE_A_MARK = /^"*\((All|NULL|empty)\)"*$/;

/** A file has no boxes or shading, so brackets mark what is not text. Text that could pass for a mark is quoted. */
export function marked(value: unknown, shown: string): string {
  if (value === null) return "(NULL)";
  if (value === "") return "(empty)";
  return LIKE_A_MARK.test(shown) ? `"${shown}"` : shown;
}

export function cellOf(value: unknown, type: string, shown: string): Cell {
  if (!isNumeric(type) || magnitude(value) === undefined) return marked(value, shown);
  return { value: typeof value === "number" && !isWhole(type) ? value : plainText(value), shown };
}

/** `whole` is for integers with no format of their own. Floats get none, so that a small one is not shown as zero. */
export function formatOf(
  { type, format }: Pick<Field, "type" | "format">,
  whole: string,
): string | undefined {
  if (type === "DATE") return "yyyy-mm-dd";
  if (inPattern(format, 0, isNumeric(type) ? type : "") !== undefined) return format;
  const scale = Number(/^DECIMAL\(\d+,(\d+)\)$/.exec(type)?.[1]);
  if (scale) return `${whole}.${"0".repeat(Math.min(scale, 30))}`;
  return isWhole(type) || scale === 0 ? whole : undefined;
}
