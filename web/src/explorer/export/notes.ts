import type { Cube } from "../../api/types";
import { spanInWords, spanOf, timeFilters } from "../dates";
import { fieldOf } from "../fields";
import { filterInWords } from "../filters";
import { measureNotes } from "../measureNotes";
import type { Pivot } from "../pivot";
import { topInWords } from "../ranking";
import type { View } from "../view";

/** What a reader needs to know of the figures, once they have left the page. */
export function exportNotes(cube: Cube, view: View, version: number, pivot?: Pivot): string[] {
  const having = pivot ? view.having : {};
  const filters = Object.entries({ ...view.where, ...having }).map(
    ([name, filter]) => `Filter: ${filterInWords(fieldOf(cube, name), filter, 100)}`,
  );
  const span = timeFilters(view, cube).length ? spanOf(view, cube) : {};
  const notes = [
    `Cube ${cube.name}, version ${version}`,
    (!cube.fresh || version < cube.version) && "Stale: later changes are not in these figures.",
    ...filters,
    (span.from || span.to) && `Dates: ${spanInWords(span)}`,
    pivot && topInWords(pivot),
    Object.keys(having).length &&
      "A filter on a measure tests totals too. Those shown include the hidden cells.",
    ...cube.warnings,
    ...measureNotes(view, cube),
    pivot && "“(All)” is a total, “(NULL)” is NULL, and “(empty)” is the empty string.",
  ];
  return notes.filter((note) => typeof note === "string");
}
