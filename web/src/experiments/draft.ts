/** A report as its form holds it, and the request that it stands for. */

import type { Schemas } from "../api/types";
import type { Source } from "./columns";
import { parseSplit } from "./wording";

type Request = Schemas["Experiment"];

export type ExperimentRow = { name: string; control: string; split: string };
export type RangeRow = { name: string; start: string; end: string };
export type DefinitionRow = {
  name: string;
  of: string;
  over: string;
  any: boolean;
  percentile: string;
  days: string;
};

export type Draft = {
  metrics: Source;
  assignments: Source;
  control: string;
  experiments: ExperimentRow[];
  ranges: RangeRow[];
  /** With a table, it takes the place of `ranges`. */
  rangeTable: Source;
  members: Source;
  drillDowns: string[][];
  definitions: DefinitionRow[];
  only: string[];
  confidence: string;
  correction: "none" | "holm" | "bh";
  sequential: boolean;
};

export const NO_RANGE: RangeRow = { name: "", start: "", end: "" };

export const newDraft = (metrics: Source, assignments: Source): Draft => ({
  metrics,
  assignments,
  control: "control",
  experiments: [],
  ranges: [NO_RANGE],
  rangeTable: { table: "" },
  members: { table: "" },
  drillDowns: [],
  definitions: [],
  only: [],
  confidence: "95",
  correction: "none",
  sequential: false,
});

/** Throws an error that says what to mend, for what the server could not tell from the request. */
export function requestOf(draft: Draft): Request {
  const { experiments, definitions, drillDowns, only } = draft;
  refuseRepeats("experiment", experiments);
  refuseRepeats("defined metric", definitions);
  const controls = experiments.map(({ name, control }) => [name, control || draft.control]);
  const dimensions = drillDowns.map((columns) => (columns.length > 1 ? columns : (columns[0] ?? "")));
  return {
    metrics: filled(draft.metrics),
    assignments: filled(draft.assignments),
    control: experiments.length ? Object.fromEntries(controls) : draft.control,
    experiments: experiments.length ? experiments.map(({ name }) => name) : null,
    allocation: Object.fromEntries(experiments.filter(({ split }) => split.trim()).map(sharesOf)),
    ranges: draft.rangeTable.table ? filled(draft.rangeTable) : draft.ranges.map(filled),
    members: dimensions.length ? { ...draft.members, dimensions } : null,
    define: Object.fromEntries(definitions.map((each) => [each.name, definitionOf(each)])),
    only: only.length ? only : null,
    confidence: share(draft.confidence),
    correction: draft.correction === "none" ? null : draft.correction,
    sequential: draft.sequential,
  };
}

/** Dividing by 100 would turn 99.9 into 0.9990000000000001. */
const share = (percent: string) => Number((Number(percent) / 100).toPrecision(15));

const filled = <T extends Record<string, string>>(fields: T) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value)) as T;

function definitionOf({ of, over, any, percentile, days }: DefinitionRow): Schemas["MetricDefinition"] {
  return {
    of,
    over: over || null,
    any,
    cap: percentile && !any ? share(percentile) : null,
    cuped: days ? `${Number(days)} days` : null,
  };
}

function sharesOf({ name, split }: ExperimentRow) {
  const shares = parseSplit(split);
  if (!shares) throw new Error(`Write the planned split of “${name}” like this: control 90, treated 10`);
  return [name, shares] as const;
}

function refuseRepeats(noun: string, rows: { name: string }[]) {
  const repeated = rows.find(({ name }, at) => rows.findIndex((row) => row.name === name) < at);
  if (repeated) throw new Error(`The ${noun} “${repeated.name}” is listed twice.`);
}
