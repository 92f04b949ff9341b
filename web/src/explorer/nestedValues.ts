/** A list, a struct or a map comes as JSON, but a filter names one by its text in SQL. */

import type { Filter, Scalar } from "../api/types";
import { asListing, fromListing } from "./filters";

const LIST = /^(.*)\[\d*\]$/s;
const COMPOUND = /^(STRUCT|MAP)\((.*)\)$/s;
const MEMBER = /^(?:"((?:[^"]|"")*)"|(\S+)) (.*)$/s;

const isNested = (value: unknown): value is object => typeof value === "object" && value !== null;

export function filterValue(value: unknown, type: string): Scalar {
  return isNested(value) ? literal(value, type) : (value as Scalar);
}

export function withNestedAsText(filter: Filter, type: string): Filter {
  const listing = asListing(filter);
  if (!listing?.values.some(isNested)) return filter;
  return (
    fromListing({ ...listing, values: listing.values.map((value) => filterValue(value, type)) }) ?? filter
  );
}

function literal(value: unknown, type: string): string {
  if (typeof value === "string") return `"${value.replace(/["\\]/g, "\\$&")}"`;
  if (!isNested(value)) return value === null ? "NULL" : String(value);
  const [, kind, inside = ""] = COMPOUND.exec(type) ?? [];
  const types = parts(inside);
  if (!Array.isArray(value)) {
    const members = types.map((each) => MEMBER.exec(each) ?? []);
    const typeOf = (name: string) =>
      members.find(([, quoted, plain]) => (quoted?.replaceAll('""', '"') ?? plain) === name)?.[3] ?? "";
    return `{${Object.entries(value).map(([name, item]) => `${literal(name, "")}:${literal(item, typeOf(name))}`)}}`;
  }
  if (kind !== "MAP") return `[${value.map((item) => literal(item, LIST.exec(type)?.[1] ?? ""))}]`;
  return `{${value.map((pair) => types.map((each, side) => literal(pair?.[side], each)).join("="))}}`;
}

/** Splits at the commas that are in no brackets or quotes. */
function parts(text: string): string[] {
  const found = [""];
  let depth = 0;
  for (const [token] of text.matchAll(/"[^"]*"|'[^']*'|./gs)) {
    depth += Number(token === "(") - Number(token === ")");
    if (token === "," && !depth) found.push("");
    else found[found.length - 1] += token;
  }
  return found.map((each) => each.trim());
}
