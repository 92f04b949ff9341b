/** The levels that a spec's `time` adds, from fine to coarse. */

export const LEVELS = [
  "hour",
  "day",
  "week",
  "month",
  "quarter",
  "fiscal_quarter",
  "year",
  "fiscal_year",
] as const;
export type Level = (typeof LEVELS)[number];

export const WEEKDAYS = [
  "monday",
  "tuesday",
  "wednesday",
  "thursday",
  "friday",
  "saturday",
  "sunday",
] as const;

export const MONTHS = Array.from({ length: 12 }, (_, month) =>
  new Date(Date.UTC(2000, month)).toLocaleString("en-US", { month: "long", timeZone: "UTC" }),
);

export const levelInWords = (level: string) => level.replace("_", " ");

/** Such as `28 days`. */
export type Duration = { count: number; unit: string };

export function readDuration(text: string): Duration | undefined {
  const [, count, unit] = /^\s*(\d+)\s*([a-z]+?)s?\s*$/.exec(text.toLowerCase()) ?? [];
  return unit ? { count: Number(count), unit } : undefined;
}

export const writeDuration = ({ count, unit }: Duration) => `${count} ${unit}${count === 1 ? "" : "s"}`;

const STEPS: Record<Level, Duration> = {
  hour: { count: 1, unit: "day" },
  day: { count: 1, unit: "day" },
  week: { count: 1, unit: "week" },
  month: { count: 1, unit: "month" },
  quarter: { count: 3, unit: "month" },
  fiscal_quarter: { count: 3, unit: "month" },
  year: { count: 1, unit: "year" },
  fiscal_year: { count: 1, unit: "year" },
};

/** The length of so many of a level's periods. Time measures move by whole days, so an hour steps by a day. */
export function stepOf(level: Level, periods = 1): Duration {
  return { ...STEPS[level], count: STEPS[level].count * periods };
}
