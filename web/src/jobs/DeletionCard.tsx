import type { Job, Schemas } from "../api/types";
import { duration, plural } from "../format/units";
import { Notice } from "../ui/Notice";
import { Snippet } from "../ui/Snippet";
import { jobSeconds } from "./describe";

type Deletion = Schemas["Deletion"];

const STEPS = {
  rewriting: "Rewriting the table's files without the rows.",
  rebuilding: "The rows have left the table. Its cubes are being rebuilt.",
  purging: "Deleting the earlier files, results and logs.",
  clearing_caches: "Waiting for every server and worker to clear its caches.",
};

/** Takes the verdict's place, since a job that deletes rows has no tasks. */
export function DeletionCard({ job, deletion }: { job: Job; deletion: Deletion }) {
  const where = job.request?.where;
  return (
    <section className="card stack verdict" aria-label="Verdict">
      <h2>{headline(job, deletion)}</h2>
      {!job.finished_at && <progress aria-label="Progress" />}
      {job.error && <Notice tone="bad">{job.error}</Notice>}
      {typeof where === "string" ? (
        <Snippet what="the condition" text={where} />
      ) : (
        <p className="muted">An erasure keeps no record of its condition.</p>
      )}
    </section>
  );
}

function headline(job: Job, { erase, step, version }: Deletion): string {
  const rows = plural(job.rows ?? 0, "row");
  if (job.state === "succeeded")
    return `${erase ? "Erased" : "Deleted"} ${rows} in ${duration(jobSeconds(job))}.`;
  if (!job.finished_at) return step ? STEPS[step] : "Waiting for a server.";
  return version === null
    ? "No row was deleted."
    : `Deleted ${rows}, but copies remain. Erase again to finish.`;
}
