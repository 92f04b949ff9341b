/** The forms that a slice's filter takes, seen as a list of values or as a range. */

import type { Filter, Scalar, Schemas } from "../api/types";
import { label } from "../format/values";

type Listing = { values: Scalar[]; excluded: boolean };

const SIGNS = { gte: "≥", gt: ">", lte: "≤", lt: "<" };

export function asListing(filter: Filter | undefined): Listing | undefined {
  if (filter === undefined) return undefined;
  if (Array.isArray(filter)) return { values: filter, excluded: false };
  if (filter === null || typeof filter !== "object") return { values: [filter], excluded: false };
  return "not" in filter ? { values: [filter.not].flat(), excluded: true } : undefined;
}

export function asRange(filter: Filter | undefined): Schemas["Range"] | undefined {
  return filter && !asListing(filter) && !Object.hasOwn(filter as object, "contains")
    ? (filter as Schemas["Range"])
    : undefined;
}

export function fromListing({ values, excluded }: Listing): Filter | undefined {
  if (!values.length) return undefined;
  return excluded ? { not: values } : values;
}

export function describeFilter(filter: Filter | undefined): string {
  const listing = asListing(filter);
  if (listing) {
    const { values, excluded } = listing;
    const more = values.length > 2 ? ` +${values.length - 2}` : "";
    return `${excluded ? "is not" : "is"} ${values.slice(0, 2).map(label).join(", ")}${more}`;
  }
  const signs: Record<string, string> = SIGNS;
  const bounds = Object.entries(filter ?? {}).filter(([, value]) => value !== null);
  return bounds.map(([bound, value]) => `${signs[bound] ?? bound} ${label(value)}`).join(", ");
}

export function withFilter(where: Record<string, Filter>, name: string, filter: Filter | undefined) {
  if (filter !== undefined) return { ...where, [name]: filter };
  return Object.fromEntries(Object.entries(where).filter(([other]) => other !== name));
}
