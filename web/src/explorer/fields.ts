/** A cube's dimensions and measures as they are shown: with their labels and formats. */

import type { Column, Cube } from "../api/types";
import { inPattern } from "../format/patterns";
import { label } from "../format/values";
import { hourInWords, periodInWords } from "../time/days";
import { LEVELS, type Level, levelInWords } from "../time/levels";

export type Shape = Pick<Cube, "dimensions" | "measures"> &
  Partial<Pick<Cube, "details" | "shares" | "time">>;

export type Field = Column & {
  label: string;
  description?: string;
  format?: string;
  /** Set for a level of the cube's `time`. */
  level?: Level;
  zone?: string;
};

/** A name such as `constructor` must not find what every object inherits. */
export const own = <T>(record: Record<string, T> | undefined, name: string) =>
  record && Object.hasOwn(record, name) ? record[name] : undefined;

/** From fine to coarse. */
export const levelsOf = ({ time }: Shape) => LEVELS.filter((level) => time?.levels.includes(level));

export function fieldOf(cube: Shape, name: string): Field {
  const { type = "" } = [...cube.dimensions, ...cube.measures].find((each) => each.name === name) ?? {};
  const details = own(cube.details, name);
  const level = levelsOf(cube).find((each) => each === name);
  return {
    name,
    type,
    level,
    zone: level && cube.time?.zone,
    label: details?.label || (level ? levelInWords(level) : name),
    description: details?.description ?? undefined,
    format: details?.format ?? undefined,
  };
}

export const fieldsOf = (cube: Shape, columns: readonly Column[]) =>
  columns.map(({ name }) => fieldOf(cube, name));

/** A value of a dimension. Any number may be an id or a year, so it has separators only if its format does. */
export function valueText(field: Field | undefined, value: unknown): string {
  if (!field || value === null) return label(value);
  if (field.level === "hour") return hourInWords(String(value), field);
  return (
    inPattern(field.format, value, field.type) ??
    (field.level ? periodInWords(String(value), field.level) : label(value))
  );
}
