import { shortened } from "../format/units";
import { isNumeric, isTemporal } from "../format/values";
import { type Field, fieldOf, own, type Shape } from "./fields";
import { pivotQueryOf } from "./pivotQuery";
import { sharesOf } from "./shares";
import type { View } from "./view";

const LIKE_A_BALANCE = /(^|[^a-z])(balances?|stock|inventory|on.hand|headcount)($|[^a-z])/i;

/** What a reader might get wrong about the view's measures. */
export function measureNotes(view: View, cube: Shape): string[] {
  if (view.display === "cohorts") return [];
  const axes = pivotQueryOf(view, cube);
  const note = (test: (measure: Field) => unknown, text: string) => {
    const labels = view.measures
      .map((name) => fieldOf(cube, name))
      .flatMap((each) => (test(each) ? shortened(each.label, 40) : []));
    return labels.length ? `${labels.join(", ")}: ${text}` : [];
  };
  const kindOf = (name: string) => own(cube.details, name)?.kind;
  const keepsValues = ({ name, type }: Field) =>
    view.share !== "none" && isNumeric(type) && !sharesOf(name, axes, cube).includes(view.share);
  const isPerPeriod = ({ name }: Field) => own(cube.shares, name) === "same_period";
  const isSummed = ({ name }: Field) => kindOf(name) === "aggregate" && own(cube.shares, name) === "any";
  const hasDates = cube.dimensions.some(({ type }) => isTemporal(type));
  return [
    note(
      (each) => keepsValues(each) && !isPerPeriod(each),
      "shown as values, since such a figure is no part of its total.",
    ),
    note(
      (each) => keepsValues(each) && isPerPeriod(each),
      "shown as values, since one period's figure is no part of a longer period's.",
    ),
    note(
      ({ name }) => kindOf(name) === "over_time",
      "a balance, taken on one day of each period. Periods do not add up to their total.",
    ),
    note(
      (each) => hasDates && isSummed(each) && LIKE_A_BALANCE.test(`${each.name} ${each.label}`),
      "added up over all the days. If each row is a level on one day, edit the cube and make this a Balance.",
    ),
  ].flat();
}
