import { pairs } from "d3-array";
import { isNumeric, isTemporal, magnitude } from "../../format/values";
import type { Path } from "../view";

/**
 * Places rows along a chart's axis. Numbers and dates keep their true distances, and anything else is spaced evenly.
 * NULL, NaN and infinity have no place among numbers or dates, and get undefined.
 */
export function positions(paths: Path[], types: string[]): (number | undefined)[] {
  const isMeasured = (type = "") => isTemporal(type) || isNumeric(type);
  const measure = (path: Path, level: number) => {
    const [value, type = ""] = [path[level], types[level]];
    return magnitude(isTemporal(type) ? instant(String(value)) : isNumeric(type) && value);
  };
  const placed = paths.filter(
    (path) => !path.length || !isMeasured(types[0]) || measure(path, 0) !== undefined,
  );
  // Months under their years still run in order, but not months under countries.
  const measured = placed.map((path) =>
    path.length === placed[0]?.length ? measure(path, path.length - 1) : undefined,
  );
  const rises = !measured.includes(undefined) && pairs(measured as number[]).every(([a, b]) => a < b);
  const places = new Map(placed.map((path, position) => [path, rises ? measured[position] : position]));
  return paths.map((path) => places.get(path));
}

/** A time with no zone is taken as UTC, since the browser's zone may skip an hour. */
function instant(text: string): number {
  return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text);
}
