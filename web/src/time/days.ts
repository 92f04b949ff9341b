/** Calendar arithmetic on days written as `2025-03-01`. It is all in UTC, so the browser's zone plays no part. */

import { type Duration, type Level, MONTHS, stepOf, WEEKDAYS } from "./levels";

export type Calendar = { zone?: string; week_start?: string; fiscal_year_start?: number };

const DAY_MS = 86_400_000;

const dateOf = (day: string) => new Date(`${day}T00:00:00Z`);
const dayOf = (date: Date) => date.toISOString().slice(0, -"T00:00:00.000Z".length);

export function isDay(value: unknown): value is string {
  if (typeof value !== "string" || !/^\d{4}-\d\d-\d\d$/.test(value)) return false;
  return !Number.isNaN(+dateOf(value)) && dayOf(dateOf(value)) === value;
}

export const addDays = (day: string, days: number) => dayOf(new Date(+dateOf(day) + days * DAY_MS));
export const daysBetween = (from: string, to: string) => (+dateOf(to) - +dateOf(from)) / DAY_MS;

export function monthsBetween(from: string, to: string): number {
  const [a, b] = [dateOf(from), dateOf(to)];
  return (b.getUTCFullYear() - a.getUTCFullYear()) * 12 + b.getUTCMonth() - a.getUTCMonth();
}

/** As in SQL, a day that the month lacks becomes its last. */
function addMonths(day: string, months: number): string {
  const [date, last] = [dateOf(day), dateOf(day)];
  last.setUTCMonth(date.getUTCMonth() + months + 1, 0);
  last.setUTCDate(Math.min(date.getUTCDate(), last.getUTCDate()));
  return dayOf(last);
}

export function moved(day: string, { count, unit }: Duration): string {
  const months = { month: 1, quarter: 3, year: 12 }[unit];
  return months ? addMonths(day, months * count) : addDays(day, unit === "week" ? 7 * count : count);
}

export function periodStart(day: string, level: Level, calendar: Calendar): string {
  if (level === "hour" || level === "day") return day;
  const date = dateOf(day);
  if (level === "week") {
    const first = (WEEKDAYS as readonly string[]).indexOf(calendar.week_start ?? "monday") + 1;
    return addDays(day, -((date.getUTCDay() - first + 7) % 7));
  }
  const length = level === "month" ? 1 : level.endsWith("quarter") ? 3 : 12;
  const first = level.startsWith("fiscal") ? (calendar.fiscal_year_start ?? 1) - 1 : 0;
  return addMonths(addDays(day, 1 - date.getUTCDate()), -((date.getUTCMonth() - first + 12) % length));
}

export function periodEnd(day: string, level: Level, calendar: Calendar): string {
  return addDays(moved(periodStart(day, level, calendar), stepOf(level)), -1);
}

/** An instant as a clock in the zone shows it: `2025-03-01 09:00 GMT−8`. The offset tells a repeated hour apart. */
function onTheClock(instant: Date, timeZone: string): string {
  // Swedish dates are written as in ISO 8601.
  const parts = {
    year: "numeric",
    month: "2-digit",
    day: "2-digit",
    hour: "2-digit",
    minute: "2-digit",
  } as const;
  const clock =
    clocks.get(timeZone) ??
    new Intl.DateTimeFormat("sv", { ...parts, timeZone: known(timeZone), timeZoneName: "shortOffset" });
  clocks.set(timeZone, clock);
  return Number.isNaN(+instant) ? "" : clock.format(instant);
}

const clocks = new Map<string, Intl.DateTimeFormat>();

/** The server may know a zone that the browser does not. */
function known(timeZone: string): string {
  try {
    return new Intl.DateTimeFormat("sv", { timeZone }).resolvedOptions().timeZone;
  } catch {
    return "UTC";
  }
}

export const today = ({ zone = "UTC" }: Calendar) => onTheClock(new Date(), zone).slice(0, 10);

/** A time with no offset is left as it is. */
export function hourInWords(hour: string, { zone = "UTC" }: Calendar): string {
  const text = /:.*(Z|[+-][\d:]+)$/.test(hour) && onTheClock(new Date(hour), zone);
  return text ? text.replace(/ GMT(\+0)?$/, "") : hour;
}

const monthInWords = (day: string) => `${MONTHS[dateOf(day).getUTCMonth()]?.slice(0, 3)} ${day.slice(0, 4)}`;

export const dayInWords = (day: string) => `${dateOf(day).getUTCDate()} ${monthInWords(day)}`;

/** Names a period by its first day. Firms number their fiscal years differently, so those get their months. */
export function periodInWords(start: string, level: Level): string {
  if (!isDay(start) || level === "day" || level === "week") return start;
  if (level === "month") return monthInWords(start);
  if (level === "quarter") return `Q${Math.floor(dateOf(start).getUTCMonth() / 3) + 1} ${start.slice(0, 4)}`;
  if (level === "year") return start.slice(0, 4);
  return `${monthInWords(start)} – ${monthInWords(addDays(moved(start, stepOf(level)), -1))}`;
}
