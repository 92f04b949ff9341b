/** The forms that a slice's filter takes, seen as a list of values, a range or a relative range. */

import type { Filter, Range, Scalar } from "../api/types";
import { shortened } from "../format/units";
import { label } from "../format/values";
import { levelInWords } from "../time/levels";
import { type Field, valueText } from "./fields";
import { type Sign, typedBound } from "./ranges";

type Listing = { values: Scalar[]; excluded: boolean };

type Relative = { last?: string; this?: string };

const SIGNS = { gte: "≥", gt: ">", lte: "≤", lt: "<" };

export function asListing(filter: Filter | undefined): Listing | undefined {
  if (filter === undefined) return undefined;
  if (Array.isArray(filter)) return { values: filter, excluded: false };
  if (filter === null || typeof filter !== "object") return { values: [filter], excluded: false };
  return "not" in filter ? { values: [filter.not].flat(), excluded: true } : undefined;
}

export function asRange(filter: Filter | undefined): Range | undefined {
  return hasAny(filter, Object.keys(SIGNS)) ? (filter as Range) : undefined;
}

export function asRelative(filter: Filter | undefined): Relative | undefined {
  return hasAny(filter, ["last", "this"]) ? (filter as Relative) : undefined;
}

function hasAny(filter: Filter | undefined, keys: string[]): boolean {
  return Object.entries(filter ?? {}).some(([key, value]) => keys.includes(key) && value !== null);
}

export function fromListing({ values, excluded }: Listing): Filter | undefined {
  if (!values.length) return undefined;
  return excluded ? { not: values } : values;
}

/** For a chip, where a long name would push the condition out of sight. */
export const filterInBrief = (field: Field, filter: Filter | undefined) =>
  filterInWords({ ...field, label: shortened(field.label, 20) }, filter);

/** It names the first `most` values of a list. */
export function filterInWords(field: Field, filter: Filter | undefined, most = 2): string {
  return `${field.label} ${describeFilter(field, filter, most)}`;
}

/** A bound is given as it was typed, since a format might round it. */
function describeFilter(field: Field, filter: Filter | undefined, most: number): string {
  const relative = asRelative(filter);
  if (relative)
    return relative.this ? `in this ${levelInWords(relative.this)}` : `in the last ${relative.last}`;
  const listing = asListing(filter);
  if (listing) {
    const { values, excluded } = listing;
    const more = values.length > most ? ` +${values.length - most}` : "";
    return `${excluded ? "is not" : "is"} ${values
      .slice(0, most)
      .map((value) => (value === "NULL" || value === "(empty)" ? `“${value}”` : valueText(field, value)))
      .join(", ")}${more}`;
  }
  const signs: Record<string, string> = SIGNS;
  const bounds = Object.entries(filter ?? {}).filter(([, value]) => value !== null);
  return bounds
    .map(([bound, value]) => `${signs[bound] ?? bound} ${label(typedBound(field, bound as Sign, value))}`)
    .join(", ");
}

export function withFilter<T>(where: Record<string, T>, name: string, filter: T | undefined) {
  if (filter !== undefined) return { ...where, [name]: filter };
  return Object.fromEntries(Object.entries(where).filter(([other]) => other !== name));
}
