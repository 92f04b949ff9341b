import type { Job } from "../api/types";
import { secondsBetween } from "../format/units";
import { seriesColour } from "../ui/Chart";

/** A job's duration, counted from its submission, since that is how long its user waited. */
export const jobSeconds = (job: Job) => secondsBetween(job.created_at, job.finished_at);

export function jobTitle(job: Job): string {
  const tables = Object.keys(job.plan?.tables ?? {}).join(", ");
  switch (job.kind) {
    case "cube":
      return `${job.refresh === "incremental" ? "Refresh" : "Build"} of ${job.cube ?? "a deleted cube"}`;
    case "layout":
      return `Layout of ${job.layout_of ?? "a deleted table"}`;
    case "experiment":
      return `Experiment on ${tables}`;
    case "slice":
      return `Slice of ${tables}`;
    default:
      return tables ? `Query on ${tables}` : "Query";
  }
}

/** A stage has one colour in every view. */
export function stageColour(stages: { name: string }[], name: string): string {
  return seriesColour(
    Math.max(
      stages.findIndex((stage) => stage.name === name),
      0,
    ),
  );
}
