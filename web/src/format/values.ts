/** Values as text. Decimals and large integers come as strings, and never pass through a float. */

import { floatText, narrowedFloat, SMALLEST_PLAIN } from "./floats";

const WHOLE = /^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/;
const FRACTIONAL = /^(FLOAT|DOUBLE|DECIMAL\(\d+,\d+\))$/;
const DIGITS = /^(-?)(\d+)(?:\.(\d+))?$/;

export const isWhole = (type: string) => WHOLE.test(type);
export const isNumeric = (type: string) => WHOLE.test(type) || FRACTIONAL.test(type);
export const isTemporal = (type: string) => /^(DATE|TIMESTAMP)[^[]*$/.test(type);

/** A type's name in plain words, for those who know no SQL. */
export function typeInWords(type: string): string {
  if (isNumeric(type)) return isWhole(type) ? "whole number" : "number";
  if (isTemporal(type)) return type === "DATE" ? "date" : "date and time";
  return { VARCHAR: "text", BOOLEAN: "true or false" }[type] ?? type.toLowerCase();
}

const grouped = new Intl.NumberFormat("en-US");
const scientific = new Intl.NumberFormat("en-US", { notation: "scientific", maximumFractionDigits: 3 });
const small = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const MOST_PLACES = 14;
const fixed = Array.from(
  { length: MOST_PLACES + 1 },
  (_, places) =>
    new Intl.NumberFormat("en-US", { minimumFractionDigits: places, maximumFractionDigits: places }),
);

/** Every digit that the server sent, with nothing added. */
export function plainText(value: unknown): string {
  if (value === null) return "NULL";
  if (typeof value === "number") return floatText(value);
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** Names a value where there is no room for markup. */
export function label(value: unknown): string {
  return value === "" ? "(empty)" : plainText(value);
}

/** `places` applies to floats. A column of them lines up when all its values share it. */
export function formatValue(value: unknown, type: string, places?: number): string {
  if (!isNumeric(type)) return plainText(value);
  if (typeof value === "number") {
    const number = narrowedFloat(value, type);
    return isWhole(type) ? grouped.format(number) : formatFloat(number, places ?? placesFor([number]));
  }
  const [, sign, whole, fraction] = DIGITS.exec(String(value)) ?? [];
  return whole
    ? `${sign}${grouped.format(BigInt(whole))}${fraction ? `.${fraction}` : ""}`
    : plainText(value);
}

/** Whether so many places would show a float with false digits, or as zero. */
export function misfitsPlaces(value: number, places: number): boolean {
  const size = Math.abs(value);
  return size >= 1e15 || (size > 0 && size < 0.5 / 10 ** places);
}

function formatFloat(value: number, places: number): string {
  if (!misfitsPlaces(value, places)) return (fixed[places] ?? grouped).format(value || 0);
  const size = Math.abs(value);
  return (size >= SMALLEST_PLAIN && size < 1 ? small : scientific).format(value);
}

/** The fewest decimals that show all the floats exactly, up to two, or more if all of them are small. */
export function placesFor(values: Iterable<unknown>): number {
  let needed = 0;
  let largest = 0;
  for (const value of values) {
    if (typeof value !== "number") continue;
    if (Math.abs(value) < SMALLEST_PLAIN) continue;
    largest = Math.max(largest, Math.abs(value));
    while (needed < MOST_PLACES && Number(value.toFixed(needed)) !== value) needed++;
  }
  return Math.min(needed, largest >= 1 ? 2 : 3 - Math.ceil(Math.log10(largest || 1)));
}

/** For drawing, where a float is near enough. */
export function magnitude(value: unknown): number | undefined {
  const number =
    typeof value === "number" || (typeof value === "string" && value) ? Number(value) : Number.NaN;
  return Number.isFinite(number) ? number : undefined;
}

/** `a - b`. Whole numbers and decimals are subtracted digit for digit, so a small change of a huge figure is not lost. */
export function difference(a: unknown, b: unknown): number {
  const [x, y] = [a, b].map((value) => DIGITS.exec(String(value)));
  if (!x || !y) return (magnitude(a) ?? 0) - (magnitude(b) ?? 0);
  const places = Math.max(x[3]?.length ?? 0, y[3]?.length ?? 0);
  const scaled = ([, sign, whole, fraction = ""]: string[]) =>
    BigInt(`${sign}${whole}${fraction.padEnd(places, "0")}`);
  return Number(`${scaled(x) - scaled(y)}e-${places}`);
}

/** Orders two values that are not NULL. NaN is the largest, as in SQL. */
export function compareValues(a: unknown, b: unknown, type: string): number {
  if (type === "INTERVAL") return order(intervalSeconds(String(a)), intervalSeconds(String(b)));
  if (!isNumeric(type)) return order(plainText(a), plainText(b));
  const [x, y] = [Number(a), Number(b)];
  if (Number.isNaN(x) || Number.isNaN(y)) return Number(Number.isNaN(x)) - Number(Number.isNaN(y));
  if (x !== y || !DIGITS.test(String(a)) || !DIGITS.test(String(b))) return order(x, y);
  // The values of a column share a scale, so their digits compare as integers.
  return order(BigInt(String(a).replace(".", "")), BigInt(String(b).replace(".", "")));
}

/** Reads a text such as `1 year 2 days -03:00:00`. As in SQL, a month has 30 days. */
function intervalSeconds(text: string): number {
  const whole = (word: string) => Number(new RegExp(`(-?\\d+) ${word}`).exec(text)?.[1] ?? 0);
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /(-?)(\d+):(\d+):([\d.]+)/.exec(text) ?? [];
  const days = (whole("year") * 12 + whole("month")) * 30 + whole("day");
  return days * 86_400 + (sign ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

function order<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
