/** How a report's lifts, splits and dates are written. */

import type { Schemas } from "../api/types";
import { percent } from "../format/units";

/** A small share gets two significant digits, so that it never reads as nothing. */
export function rate(share: number): string {
  const size = Math.abs(share);
  const places = size ? Math.min(Math.max(1, -1 - Math.floor(Math.log10(size))), 8) : 1;
  return `${share < 0 ? "−" : ""}${percent(size, places)}`;
}

export const signed = (share: number) => (share < 0 ? rate(share) : `+${rate(share)}`);

/** Such as "90/10", in the order of `variants` and then of those that nobody is in. */
export function plannedSplit(variants: string[], shares: Record<string, number>): string {
  const planned = new Map(Object.entries(shares));
  return [...new Set([...variants, ...planned.keys()])]
    .map((variant) => Number((100 * (planned.get(variant) ?? 0)).toPrecision(3)))
    .join("/");
}

/** Read "off 90, on 10". Undefined if it is not of that form. */
export function parseSplit(text: string): Record<string, number> | undefined {
  const parts = text.split(",").map((part) => /^\s*(.*\S)\s+(\d*\.?\d+)%?\s*$/.exec(part));
  if (parts.includes(null)) return undefined;
  return Object.fromEntries(parts.map((part) => [part?.[1], Number(part?.[2])]));
}

export function datesOf({ start, end }: { start?: string | null; end?: string | null }): string {
  if (start) return end ? `${start} to ${end}` : `From ${start}`;
  return end ? `Up to ${end}` : "All dates";
}

/** Such as "clicks over views, with CUPED over 14 days". */
export function described({ of, over, any, cap, cuped }: Schemas["MetricDefinition"]): string {
  const sources = (over ? [of, over] : [of]).map((name) => (any ? `members with any ${name}` : name));
  const capped = cap && `capped at percentile ${Number((100 * cap).toPrecision(15))}`;
  return [sources.join(" over "), capped, cuped && `with CUPED over ${cuped}`].filter(Boolean).join(", ");
}
