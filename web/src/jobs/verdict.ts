/** Say in plain words where a job's time went, whether skew mattered, and what to try. */

import { greatest, max, sum } from "d3-array";
import type { Attempt, Job, Stage } from "../api/types";
import { compact, count, duration, percent, plural, secondsBetween, times } from "../format/units";
import type { Tone } from "../ui/Badge";
import { succeededIn, wentWrong } from "./attempts";
import { jobSeconds } from "./describe";

type Finding = { tone: Tone; text: string; advice?: string };
type Verdict = { headline: string; findings: Finding[] };

export const UNEVEN = 1.5;
const NOTICEABLE_SECONDS = 0.25;
const NOTICEABLE_SHARE = 0.15;

const WORK = {
  tune: "sampling the data",
  map: "scanning and grouping rows",
  reduce: "merging cells",
  commit: "publishing the result",
};

/** These stages share their kinds with the others, so only their names tell what they do. */
const INDEX_WORK: Record<string, string> = {
  index: "indexing rows",
  dictionary: "numbering the distinct values",
  segments: "writing the index",
  remove: "taking removed rows out of the index",
  merge: "merging the index's small parts",
  cuboids: "computing cuboids from the index",
};

const indexWork = ({ name }: Stage) => INDEX_WORK[name.replace(/\d+$/, "")];

export function verdictOf(job: Job, attempts: Attempt[]): Verdict {
  const hasSucceeded = job.state === "succeeded";
  const findings = hasSucceeded ? [skew(job, attempts), waiting(job, attempts), crowding(job, attempts)] : [];
  return { headline: headline(job), findings: [...findings, retries(attempts)].filter((each) => !!each) };
}

function headline(job: Job): string {
  const time = duration(jobSeconds(job));
  const [done, all] = [
    sum(job.stages, (stage) => stage.tasks_succeeded),
    sum(job.stages, (stage) => stage.tasks),
  ];
  const tasks = `${count(done)} of ${plural(all, "task")} done`;
  switch (job.state) {
    case "queued":
      return job.plan ? "Waiting for a free worker." : "Waiting for the job before it to end.";
    case "running":
      return `Running for ${time}, with ${tasks}.`;
    case "cancelled":
      return `Cancelled after ${time}, with ${tasks}.`;
    case "failed":
      return `Failed after ${time}, with ${tasks}.`;
  }
  const slowest = greatest(job.stages, (stage) => stage.seconds ?? 0);
  if (!slowest?.seconds) return `Finished in ${time}.`;
  return `Finished in ${time}. The longest stage was ${slowest.name}, at ${duration(slowest.seconds)}, ${indexWork(slowest) ?? WORK[slowest.kind]}.`;
}

function matters(seconds: number, job: Job): boolean {
  return seconds >= NOTICEABLE_SECONDS && seconds >= NOTICEABLE_SHARE * jobSeconds(job);
}

/** How much sooner the stage would have ended had its work been spread evenly over the workers that it had. */
function imbalance(stage: Stage, attempts: Attempt[]): number {
  const own = succeededIn(attempts, stage.name);
  const workers = new Set(own.map(({ worker }) => worker)).size;
  return own.length
    ? (max(own, ({ seconds }) => seconds) ?? 0) - sum(own, ({ seconds }) => seconds) / workers
    : 0;
}

function skew(job: Job, attempts: Attempt[]): Finding {
  const parallel = job.stages.filter((stage) => stage.tasks > 1 && stage.skew !== null);
  const uneven = parallel.filter((stage) => (stage.skew ?? 1) >= UNEVEN);
  const stage =
    greatest(uneven, (each) => imbalance(each, attempts)) ?? greatest(parallel, (each) => each.skew);
  if (!stage) return { tone: "good", text: "Skew played no part: each stage was a single task." };
  const load = `the largest task of ${stage.name} read ${times(stage.skew ?? 1)} the mean`;
  const cost = imbalance(stage, attempts);
  if (!uneven.length) return { tone: "good", text: `Skew did not matter: at worst, ${load}.` };
  if (!matters(cost, job))
    return { tone: "good", text: `Skew did not matter: ${load}, but that cost little time.` };
  const hottest = tooHot(stage);
  const key = hottest
    ? ` The hottest key, ${hottest.key}, has ${percent(hottest.share)} of the sampled rows.`
    : "";
  return {
    tone: "warn",
    text: `Skew cost about ${duration(cost)}: ${load}.${key}`,
    advice: skewAdvice(job, stage),
  };
}

/** A key explains skew only if it alone is more than a task's fair share. */
function tooHot({ hot_keys, tasks }: Stage) {
  return hot_keys.find(({ share }) => share * tasks > 1);
}

function skewAdvice(job: Job, stage: Stage): string | undefined {
  // Only the scan's tasks follow from anything that a user chooses.
  if (job.maintenance || (indexWork(stage) && !stage.name.startsWith("index"))) return undefined;
  if (stage.kind !== "reduce")
    return "Load the table in batches of more even size, or raise the partitions option.";
  const options = job.request?.options as { balance?: string } | undefined;
  if (options?.balance === "hash")
    return "Leave out the balance option, so that hot keys are split among tasks.";
  return tooHot(stage) ? "If that key is a placeholder, filter it out." : "Raise the partitions option.";
}

/** The time during which at least one of the attempts was running. */
function busySeconds(attempts: Attempt[]): number {
  const spans = attempts.map(({ started_at, seconds }) => ({
    start: Date.parse(started_at) / 1000,
    seconds,
  }));
  let [busy, reached] = [0, -Infinity];
  for (const { start, seconds } of spans.sort((a, b) => a.start - b.start)) {
    busy += Math.max(0, start + seconds - Math.max(start, reached));
    reached = Math.max(reached, start + seconds);
  }
  return busy;
}

function waiting(job: Job, attempts: Attempt[]): Finding | undefined {
  const idle = jobSeconds(job) - busySeconds(attempts);
  if (!attempts.length || !matters(idle, job)) return undefined;
  if (job.maintenance)
    return {
      tone: "plain",
      text: `It waited ${duration(idle)} in all. Background jobs give way to all others.`,
    };
  const before = secondsBetween(job.created_at, attempts[0]?.started_at);
  if (before > idle / 2) {
    return {
      tone: "warn",
      text: `It waited ${duration(before)} before its first task.`,
      advice: "If other jobs held the workers, add workers.",
    };
  }
  const typical = sum(attempts, ({ seconds }) => seconds) / attempts.length;
  const advice =
    attempts.length > 100 && typical < 0.1
      ? `Its ${count(attempts.length)} tasks averaged only ${duration(typical)}. Lower the partitions option.`
      : "If other jobs held the workers, add workers.";
  return { tone: "warn", text: `For ${duration(idle)}, none of its tasks was running.`, advice };
}

function crowding(job: Job, attempts: Attempt[]): Finding | undefined {
  const stage = greatest(job.stages, (each) => each.seconds ?? 0);
  if (!stage || (stage.seconds ?? 0) < 2) return undefined;
  const own = succeededIn(attempts, stage.name);
  const workers = new Set(own.map(({ worker }) => worker)).size;
  const use = sum(own, ({ seconds }) => seconds) / workers / (stage.seconds ?? 1);
  if (own.length < 2 * workers || use < 0.8) return undefined;
  const text = `${stage.name} kept ${plural(workers, "worker process", "worker processes")} busy, turning ${compact(stage.rows_in)} rows into ${compact(stage.rows_out)}.`;
  const fewer =
    stage.rows_out > stage.rows_in && job.plan?.cuboids.length ? ", and so would fewer cuboids" : "";
  return { tone: "plain", text, advice: `More workers would shorten it${fewer}.` };
}

function retries(attempts: Attempt[]): Finding | undefined {
  const bad = attempts.filter(wentWrong);
  if (!bad.length) return undefined;
  const lost = bad.filter(({ state }) => state === "lost").length;
  return {
    tone: "warn",
    text: `${plural(bad.length, "attempt")} went wrong, after ${duration(sum(bad, ({ seconds }) => seconds))} of work.`,
    advice: lost
      ? "A lost attempt means that its worker died or stopped answering. Check that worker's memory and log."
      : undefined,
  };
}
