import type { Job } from "../api/types";
import { count, plural, secondsBetween } from "../format/units";
import { seriesColour } from "../ui/Chart";

/** A job's duration, counted from its submission, since that is how long its user waited. */
export const jobSeconds = (job: Job) => secondsBetween(job.created_at, job.finished_at);

/** The part of that before its first task. */
export const queuedSeconds = (job: Job) => secondsBetween(job.created_at, job.started_at ?? job.finished_at);

export const MAINTENANCE = {
  merge: { title: "Index merge", purpose: "It merges the index's small parts, so that slices stay quick." },
  index: { title: "Index build", purpose: "It builds the cube's index from the tables." },
  cuboids: { title: "Cuboid update", purpose: "It brings the stored cuboids up to the cube's version." },
};

function cubeWork({ maintenance, refresh }: Job): string {
  if (maintenance) return MAINTENANCE[maintenance].title;
  return refresh === "incremental" ? "Refresh" : "Build";
}

export function jobTitle(job: Job): string {
  const tables = Object.keys(job.plan?.tables ?? {}).join(", ");
  switch (job.kind) {
    case "cube":
      return `${cubeWork(job)} of ${job.cube ?? "a deleted cube"}`;
    case "layout":
      return `Layout of ${job.layout_of ?? "a deleted table"}`;
    case "experiment":
      return `Experiment on ${tables}`;
    case "delete":
      return `${job.deletion?.erase ? "Erasure" : "Deletion"} from ${job.deletion?.table}`;
    case "slice":
      return `Slice of ${tables}`;
    default:
      return tables ? `Query on ${tables}` : "Query";
  }
}

/** What a finished job made, in a few words. */
export function jobOutcome({ kind, state, rows, refresh, reuse, maintenance }: Job): string | undefined {
  if (state !== "succeeded" || maintenance) return undefined;
  if (refresh === "incremental" && reuse)
    return `${plural(reuse.rows_added, "row")} added, ${count(reuse.rows_removed)} removed`;
  if (kind === "delete") return `${plural(rows ?? 0, "row")} removed`;
  if (rows === null || (kind !== "cube" && kind !== "query")) return undefined;
  return plural(rows, kind === "cube" ? "cell" : "row");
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
