/** A sheet as a CSV file, or as the request for a workbook. */

import type { Schemas } from "../../api/types";
import { plainText } from "../../format/values";
import type { Cell, Sheet } from "./sheet";

/** Excel reads UTF-8 only after this. */
const BYTE_ORDER_MARK = "\uFEFF";
const FORMULA_START = /^[=+\-@\t\r]/;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?$/;
const PERCENTAGE = /^[+-]?[\d,]+(\.\d+)?(E-?\d+)?%$/;
const EXCEL_DIGITS = 15;

export function csvOf({ columns, rows }: Sheet): string {
  const lines = [columns.map(({ label }) => label), ...rows].map(
    (row) => `${row.map(csvField).join(",")}\r\n`,
  );
  return BYTE_ORDER_MARK + lines.join("");
}

/** A number goes with no separator or currency, which only some locales would read. */
function csvField(cell: Cell): string {
  if (cell === undefined) return "";
  if (typeof cell !== "string")
    return PERCENTAGE.test(cell.shown) ? cell.shown.replace(/[+,]/g, "") : plainText(cell.value);
  const guard = FORMULA_START.test(cell) && !NEGATIVE_NUMBER.test(cell) ? "'" : "";
  return `"${guard}${cell.replaceAll('"', '""')}"`;
}

export function workbookOf({ columns, rows }: Sheet, notes: string[]): Schemas["WorkbookRequest"] {
  return { columns, rows: rows.map((row) => row.map(workbookCell)), notes };
}

/** An integer or a decimal that Excel would round goes as text. */
function workbookCell(cell: Cell): string | number | null {
  if (typeof cell !== "object") return cell ?? null;
  if (typeof cell.value === "number") return cell.value;
  const digits = cell.value
    .replace(/(\.\d*?)0+$/, "$1")
    .replace(".", "")
    .replace(/^[-0]+/, "");
  return digits.length > EXCEL_DIGITS ? cell.value : Number(cell.value);
}
