/** A range's bounds as they are typed and as they are sent. They go as text, so that no digit is lost. */

import type { Range } from "../api/types";
import { compareValues, isNumeric, isTemporal, isWhole, plainText } from "../format/values";
import { hourInWords, isDay } from "../time/days";
import type { Field } from "./fields";

export type Sign = keyof Range;
export type Bound = { sign: Sign; text: string };

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const MOMENT =
  /^(\d{4}-\d\d-\d\d)(?:[T ](([01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?) ?(Z|[+-]\d\d(?::\d\d)?)?)?$/;
const [FIRST_INSTANT, LAST_INSTANT] = ["00:00:00", "23:59:59.999999999"];
/** Those of a day, a minute and a second. */
const CLOCK_LENGTHS = [0, 5, 8];
const MOST_DIGITS = 38;

export const isLower = (sign: Sign) => sign.startsWith("g");
export const isTimestamp = ({ type }: Field) => isTemporal(type) && type !== "DATE";

/** Whether the bound lies at the end of the day, minute or second that it names. */
const isAtEnd = (sign: Sign) => sign === "lte" || sign === "gt";

/** "Up to and including 31 March" must reach that day's last instant, and "after" must start past it. */
export function sentBound(field: Field, { sign, text }: Bound): string {
  const [, day, clock = "", , offset] = (isTimestamp(field) && MOMENT.exec(text)) || [];
  if (!day) return text;
  const rest = clock.includes(".") ? "" : (isAtEnd(sign) ? LAST_INSTANT : FIRST_INSTANT).slice(clock.length);
  const local = `${day}T${clock}${rest}`;
  return local + (offset ?? offsetAt(local, field));
}

/** The shortest text that is sent as this bound. */
export function typedBound(field: Field, sign: Sign, bound: unknown): string {
  const text = plainText(bound);
  const [, day, clock = FIRST_INSTANT, , offset = ""] = (isTimestamp(field) && MOMENT.exec(text)) || [];
  if (!day) return text;
  const whole = clock + FIRST_INSTANT.slice(clock.length);
  const edge = isAtEnd(sign) ? LAST_INSTANT : FIRST_INSTANT;
  const length = CLOCK_LENGTHS.find((each) => whole.slice(each) === edge.slice(each));
  const kept = length === undefined ? whole + (whole.includes(".") ? "" : ".0") : whole.slice(0, length);
  const isLocal = offset.replace("Z", "") === offsetAt(`${day}T${whole}`, field);
  return isLocal ? `${day} ${kept}`.trim() : `${day} ${kept || edge.slice(0, 5)}${offset || "Z"}`;
}

/** The hours of a cube's `time` are shown on its zone's clock, and the server reads a bare time as UTC. */
function offsetAt(local: string, { zone, type }: Field): string {
  if (!zone || !type.endsWith("ZONE")) return "";
  const clock = Date.parse(`${local.slice(0, 16)}Z`);
  const ahead = (instant: number) => {
    const shown = hourInWords(new Date(instant).toISOString(), { zone }).slice(0, 16);
    return Date.parse(`${shown.replace(" ", "T")}Z`) - instant;
  };
  if (Number.isNaN(clock) || Number.isNaN(ahead(clock))) return "";
  const offset = ahead(clock - ahead(clock));
  return offset ? `${offset < 0 ? "-" : "+"}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}` : "";
}

/** Why the text is no bound. A measure's may have more decimals than the measure does. */
export function boundFault({ type }: Field, text: string, isMeasure: boolean): string | undefined {
  if (isTemporal(type)) {
    const [, day, clock] = MOMENT.exec(text) ?? [];
    if (!day || (clock && type === "DATE"))
      return `Write a date as 2025-03-31.${type === "DATE" ? "" : " You may add a time, such as 17:30."}`;
    return isDay(day) ? undefined : `The calendar has no ${day}.`;
  }
  if (!isNumeric(type)) return undefined;
  if (text.endsWith("%")) return "Write a percentage as a fraction: 25% is 0.25.";
  if (!NUMBER.test(text)) return "Write a number such as -1234.5, with no separators or units.";
  const scale = isWhole(type) ? 0 : Number(/,(\d+)\)$/.exec(type)?.[1]);
  if (Math.abs(Number(text)) >= (Number.isNaN(scale) ? Infinity : 10 ** (MOST_DIGITS - scale)))
    return "This number is too large.";
  if (isMeasure || !(decimalsIn(text) > scale)) return undefined;
  return scale ? `Its values have at most ${scale} decimals.` : "Its values are whole numbers.";
}

function decimalsIn(number: string): number {
  const [digits = "", exponent = 0] = number.split(/e/i);
  return (digits.split(".")[1] ?? "").replace(/0+$/, "").length - Number(exponent);
}

/** Whether no value could pass both. */
export function isEmptyRange(field: Field, low: Bound, high: Bound): boolean {
  const [from = "", to = ""] = [low, high].map((bound) => sentBound(field, bound));
  const order = orderOf(field, from, to);
  return order > 0 || (order === 0 && (low.sign === "gt" || high.sign === "lt"));
}

/** NaN where only the server can tell. */
function orderOf(field: Field, a: string, b: string): number {
  if (isNumeric(field.type)) {
    const areIntegers = /^-?\d+ -?\d+$/.test(`${a} ${b}`);
    return areIntegers ? compareValues(a, b, "BIGINT") : Number(a) - Number(b);
  }
  if (!isTemporal(field.type)) return Number.NaN;
  const [x, y] = [a, b].map((text) => MOMENT.exec(text)?.[4]);
  return x === y ? compareValues(a, b, "VARCHAR") : Number.NaN;
}
