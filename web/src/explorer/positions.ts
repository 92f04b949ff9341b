import { isNumeric, isTemporal, magnitude } from "../format/values";
import type { Path } from "./view";

/** Places rows along a chart's axis. Numbers and dates keep their true distances, and anything else is spaced evenly. */
export function positions(paths: Path[], type: string): number[] {
  const measured = paths.map(([value, ...finer]) => {
    if (finer.length) return undefined;
    return magnitude(isTemporal(type) ? instant(String(value)) : isNumeric(type) && value);
  });
  return measured.every((each) => each !== undefined) ? measured : paths.map((_, position) => position);
}

/** A time with no zone is taken as UTC, since the browser's zone may skip an hour. */
function instant(text: string): number {
  return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text);
}
