/** Say in plain words where a job's time went, whether skew mattered, and what to try. */

import { greatest, max, mean, sum } from "d3-array";
import type { Attempt, Job, Stage } from "../api/types";
import { compact, count, duration, percent, plural, times } from "../format/units";
import type { Tone } from "../ui/Badge";
import { busySeconds, endOf, stageSeconds, succeededIn, wentWrong } from "./attempts";
import { jobSeconds, queuedSeconds } from "./describe";

type Finding = { tone: Tone; text: string; advice?: string };
type Verdict = { headline: string; findings: Finding[] };

const UNEVEN = 1.5;
const NOTICEABLE_SECONDS = 0.25;
const NOTICEABLE_SHARE = 0.15;
/** Planning a job and handing out its tasks can take nearly this long, however many workers are free. */
const NOTICEABLE_WAIT = 1;
/** A task with fewer spends its time on starting, not on its rows. */
const NOTICEABLE_ROWS = 10_000;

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

const workersOf = (attempts: Attempt[]) => new Set(attempts.map(({ worker }) => worker)).size;

function longestStage({ stages }: Job, attempts: Attempt[]) {
  const ran = stageSeconds(attempts);
  const timed = stages.map((stage) => ({ stage, seconds: ran.get(stage.name) ?? 0 }));
  return greatest(timed, ({ seconds }) => seconds);
}

export function verdictOf(job: Job, attempts: Attempt[]): Verdict {
  const hasSucceeded = job.state === "succeeded";
  const findings = hasSucceeded ? [skew(job, attempts), waiting(job, attempts), crowding(job, attempts)] : [];
  return {
    headline: headline(job, attempts),
    findings: [...findings, retries(attempts)].filter((each) => !!each),
  };
}

function timeTaken(job: Job): string {
  const [all, queued] = [jobSeconds(job), queuedSeconds(job)];
  if (!job.started_at || !matters(queued, all)) return duration(all);
  return `${duration(all - queued)}, plus ${duration(queued)} in the queue`;
}

function headline(job: Job, attempts: Attempt[]): string {
  const time = timeTaken(job);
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
  const longest = longestStage(job, attempts);
  if (!longest?.seconds) return `Finished in ${time}.`;
  const { stage, seconds } = longest;
  return `Finished in ${time}. The longest stage was ${stage.name}, at ${duration(seconds)}, ${indexWork(stage) ?? WORK[stage.kind]}.`;
}

function matters(seconds: number, outOf: number): boolean {
  return seconds >= NOTICEABLE_SECONDS && seconds >= NOTICEABLE_SHARE * outOf;
}

/**
 * How much sooner the stage would have ended had its rows been spread evenly over the workers that it had.
 * A large task costs as much as it ran past that time, but no more than its extra rows account for.
 */
function skewCost(stage: Stage, attempts: Attempt[]): number {
  const own = succeededIn(attempts, stage.name);
  const rowsOf = ({ rows_in }: Attempt) => rows_in ?? 0;
  const meanRows = mean(own, rowsOf) ?? 0;
  const even = sum(own, ({ seconds }) => seconds) / workersOf(own);
  const large = own.filter(
    (each) => rowsOf(each) >= UNEVEN * meanRows && rowsOf(each) + (each.rows_out ?? 0) >= NOTICEABLE_ROWS,
  );
  const last = greatest(large, endOf);
  if (!last) return 0;
  const extra = max(large, (each) => each.seconds * (1 - meanRows / rowsOf(each))) ?? 0;
  return Math.min(busySeconds(own, endOf(last)) - even, extra);
}

export const skewMatters = (stage: Stage, attempts: Attempt[]) =>
  matters(skewCost(stage, attempts), busySeconds(attempts));

function skew(job: Job, attempts: Attempt[]): Finding {
  const parallel = job.stages.filter((stage) => stage.tasks > 1 && stage.skew !== null);
  const uneven = parallel.filter((stage) => (stage.skew ?? 1) >= UNEVEN);
  const stage =
    greatest(uneven, (each) => skewCost(each, attempts)) ?? greatest(parallel, (each) => each.skew);
  if (!stage) return { tone: "good", text: "Skew played no part: each stage was a single task." };
  const load = `the largest task of ${stage.name} read ${times(stage.skew ?? 1)} the mean`;
  if (!uneven.length) return { tone: "good", text: `Skew did not matter: at worst, ${load}.` };
  if (!skewMatters(stage, attempts))
    return { tone: "good", text: `Skew did not matter: ${load}, but that cost little time.` };
  const hottest = tooHot(stage);
  const key = hottest
    ? ` The hottest key, ${isolated(hottest.key)}, has ${percent(hottest.share)} of the sampled rows.`
    : "";
  return {
    tone: "warn",
    text: `Skew cost about ${duration(skewCost(stage, attempts))}: ${load}.${key}`,
    advice: skewAdvice(job, stage),
  };
}

/** Keeps right-to-left text from reordering the sentence around it. */
const isolated = (text: string) => (/^[ -~]*$/.test(text) ? text : `\u2068${text}\u2069`);

/** A key explains skew only if it alone makes a task too large. */
function tooHot({ hot_keys, tasks }: Stage) {
  return hot_keys.find(({ share }) => share * tasks >= UNEVEN);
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

function waiting(job: Job, attempts: Attempt[]): Finding | undefined {
  const idle = jobSeconds(job) - busySeconds(attempts);
  if (!attempts.length || idle < NOTICEABLE_WAIT || !matters(idle, jobSeconds(job))) return undefined;
  if (job.maintenance)
    return {
      tone: "plain",
      text: `It waited ${duration(idle)} in all. Background jobs give way to all others.`,
    };
  const before = queuedSeconds(job);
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
  const longest = longestStage(job, attempts);
  if (!longest || longest.seconds < 2) return undefined;
  const { stage } = longest;
  const own = succeededIn(attempts, stage.name);
  const workers = workersOf(own);
  const use = sum(own, ({ seconds }) => seconds) / workers / longest.seconds;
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
