import type { Scope } from "../api/types";
import { filterInWords } from "../explorer/filters";
import { sentenceList } from "../format/units";

/** Empty if the scope has no filter. */
export function filtersInWords({ where = {} }: Partial<Scope>): string {
  const each = Object.entries(where).map(([name, filter]) =>
    filterInWords({ name, label: name, type: "" }, filter),
  );
  return sentenceList(each);
}

export function scopeInWords(scope: Partial<Scope>): string {
  return [sentenceList(scope.cubes ?? []), filtersInWords(scope)].filter(Boolean).join(", where ");
}
