import { magnitude } from "../../format/values";
import { type CohortQuery, cohortName, cohortsOf, retainedText, stepNames, unfinishedNote } from "../cohorts";
import { fieldOf, type Shape } from "../fields";
import { type Cell, cellOf, SHARE_FORMAT, type Sheet } from "./sheet";

/** A star would make a figure text, so a last column names the one that is cut short. */
export function cohortSheet(cube: Shape, query: CohortQuery, rows: unknown[][], counts: boolean): Sheet {
  const steps = stepNames(query);
  return {
    columns: [
      { label: "Cohort" },
      { label: fieldOf(cube, query.measure).label, format: "#,##0" },
      ...steps.map((label) => ({ label, format: counts ? "#,##0" : SHARE_FORMAT })),
      ...(query.unfinished ? [{ label: `* ${unfinishedNote(query, cube)}` }] : []),
    ],
    rows: cohortsOf(query, rows).map(({ period, size, later }) => {
      const figures = steps.map((_, step): Cell => {
        const retained = later[step];
        if (!retained || magnitude(retained.share) === undefined) return undefined;
        return cellOf(counts ? retained.count : retained.share, "DOUBLE", retainedText(retained, counts));
      });
      const starred = later.findIndex((each, step) => each.period === query.unfinished && figures[step]);
      return [
        cohortName(query, period),
        size == null ? undefined : cellOf(size, "BIGINT", String(size)),
        ...figures,
        ...(query.unfinished ? [steps[starred] && `* ${steps[starred]}`] : []),
      ];
    }),
  };
}
