/** Which columns of a table play the parts that a report needs. */

import { columnNames } from "../api/tables";
import type { Table } from "../api/types";

export const PARTS = {
  metrics: ["member", "date", "metric", "value"],
  assignments: ["member", "date", "experiment", "variant"],
  ranges: ["experiment", "start", "end"],
  members: ["member"],
};

export const OPTIONAL_PARTS: Partial<Record<keyof typeof PARTS, string>> = {
  assignments: "segment",
  ranges: "name",
};

const ALIASES: Record<string, RegExp> = {
  member: /member|user|customer/i,
  date: /date|day|time/i,
  start: /start|first|from/i,
  end: /(^|_)end|last|until/i,
  value: /value|amount/i,
};

export type Source = { table: string } & Record<string, string>;

/** Each part takes the column of its own name, or else the first whose name is like it. */
export function guess(table: Table | undefined, parts: string[]): Source {
  const names = columnNames(table);
  const column = (part: string) =>
    names.find((name) => name.toLowerCase() === part) ??
    names.find((name) => (ALIASES[part] ?? new RegExp(part, "i")).test(name));
  return { table: table?.name ?? "", ...Object.fromEntries(parts.map((part) => [part, column(part) ?? ""])) };
}
