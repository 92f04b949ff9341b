/** Values in a spreadsheet's number format, such as `$#,##0`. */

import { dateToSerial, format, getFormatInfo, isValidFormat } from "numfmt";
import { isNumeric, magnitude } from "./values";

const FLOAT_DIGITS = 15;

/** Undefined where the pattern does not suit the value, or could show it only with false digits. */
export function inPattern(pattern: string | null | undefined, value: unknown, type: string) {
  if (!pattern || !isValidFormat(pattern)) return undefined;
  const { isDate, maxDecimals, scale } = getFormatInfo(pattern);
  if (isDate) {
    const parts = /^(DATE|TIMESTAMP)$/.test(type) && String(value).match(/\d+/g)?.slice(0, 6).map(Number);
    // A spreadsheet's calendar starts in 1900.
    return parts && (parts[0] ?? 0) > 1900 ? format(pattern, dateToSerial(parts)) : undefined;
  }
  const number = isNumeric(type) ? magnitude(value) : undefined;
  if (number === undefined) return undefined;
  const isExact = Math.abs(number) * scale < 10 ** (FLOAT_DIGITS - maxDecimals);
  return isExact ? format(pattern, number).trim() : undefined;
}
