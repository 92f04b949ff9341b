import { expect, test } from "vitest";
import type { Attempt, Job } from "../api/types";
import { verdictOf } from "./verdict";

const at = (seconds: number) => new Date(seconds * 1000).toISOString();

/** One reduce stage, whose tasks each ran on a worker of its own. */
function findings(times: number[], skew: number, { delay = 0, options = {}, share = 0.6 } = {}) {
  const seconds = Math.max(...times);
  const hot_keys = [{ key: "guest", share }];
  const stages = [{ name: "reduce-1", kind: "reduce", tasks: times.length, seconds, skew, hot_keys }];
  const job = {
    state: "succeeded",
    created_at: at(0),
    finished_at: at(delay + seconds),
    request: { options },
    stages,
  };
  const attempts = times.map((each, task) => ({
    stage: "reduce-1",
    state: "succeeded",
    worker: `w:${task}`,
    started_at: at(delay),
    seconds: each,
  }));
  return verdictOf(job as unknown as Job, attempts as Attempt[]).findings;
}

test("skew that held the job up is priced, and its key named", () => {
  const [found] = findings([9, 1, 1, 1], 3, { options: { balance: "hash" } });
  expect(found?.text).toMatch(/^Skew cost about 6 s.*guest, has 60%/);
  expect(found?.advice).toMatch(/balance/);
});

test("a key that fits in one task is not blamed", () => {
  expect(findings([9, 1, 1, 1], 3, { share: 0.01 })[0]?.text).toMatch(/^Skew cost .* the mean\.$/);
});

test.each([
  ["uneven rows that took even times", [5, 5, 5, 5.1], 3],
  ["even rows, with one slow task", [9, 1, 1, 1], 1.02],
  ["a job too short to care", [0.09, 0.01, 0.01], 3],
])("skew is not blamed for %s", (_, times, skew) => {
  expect(findings(times, skew)[0]?.text).toMatch(/^Skew did not matter/);
});

test("time in the queue is told apart from work", () => {
  expect(findings([1, 1], 1, { delay: 20 })[1]?.text).toBe("It waited 20 s before its first task.");
  expect(findings([1, 1], 1)).toHaveLength(1);
});

test.each([
  ["index2", "indexing rows"],
  ["cuboids", "computing cuboids from the index"],
  ["reduce-1", "merging cells"],
])("the stage %s is described as %s", (name, work) => {
  const stages = [{ name, kind: "reduce", tasks: 1, seconds: 1 }];
  const job = { state: "succeeded", created_at: at(0), finished_at: at(1), stages };
  expect(verdictOf(job as Job, []).headline).toContain(`${name}, at 1 s, ${work}.`);
});
