import { expect, test } from "vitest";
import type { Attempt, Job } from "../api/types";
import { verdictOf } from "./verdict";

const at = (seconds: number) => new Date(seconds * 1000).toISOString();

type Task = [worker: number, start: number, seconds: number, rows: number];

/** A job of one reduce stage, which waited `delay` seconds for a worker. */
function verdict(tasks: Task[], { delay = 0, options = {}, share = 0.6, name = "reduce-1" } = {}) {
  const end = delay + Math.max(...tasks.map(([, start, seconds]) => start + seconds));
  const rows = tasks.map((task) => task[3]);
  const skew = (Math.max(...rows) * rows.length) / rows.reduce((a, b) => a + b);
  const hot_keys = [{ key: "guest", share }];
  const job = {
    state: "succeeded",
    created_at: at(0),
    started_at: at(delay),
    finished_at: at(end),
    request: { options },
    stages: [{ name, kind: "reduce", tasks: tasks.length, seconds: end, skew, hot_keys }],
  };
  const attempts = tasks.map(([worker, start, seconds, rows_in]) => ({
    stage: name,
    state: "succeeded",
    worker: `w:${worker}`,
    started_at: at(delay + start),
    seconds,
    rows_in,
  }));
  return verdictOf(job as unknown as Job, attempts as Attempt[]);
}

/** Each on a worker of its own. A task reads a million rows a second, unless `rows` says otherwise. */
const together = (times: number[], rows = times.map((each) => each * 1e6)) =>
  times.map((each, task): Task => [task, 0, each, rows[task] ?? 0]);

test("skew that held the job up is priced, and its key named", () => {
  const [found] = verdict(together([9, 1, 1, 1]), { options: { balance: "hash" } }).findings;
  expect(found?.text).toMatch(/^Skew cost about 6 s.*guest, has 60%/);
  expect(found?.advice).toMatch(/balance/);
});

test("a large task that started late is judged by when the stage ended", () => {
  const small = [0, 1, 2].flatMap((start) => [0, 1].map((worker): Task => [worker, start, 1, 1e6]));
  // Ten seconds of work would take two workers five, and took seven.
  expect(verdict([...small, [0, 3, 4, 4e6]]).findings[0]?.text).toMatch(/^Skew cost about 2 s/);
});

test("a key that fits in one task is not blamed", () => {
  const [found] = verdict(together([9, 1, 1, 1]), { share: 0.01 }).findings;
  expect(found?.text).toMatch(/^Skew cost .* the mean\.$/);
});

test.each<[string, Task[]]>([
  ["uneven rows that took even times", together([5, 5, 5, 5.1], [1e6, 1e6, 1e6, 9e6])],
  ["even rows, with one slow task", together([9, 1, 1, 1], [1e6, 1e6, 1e6, 1e6])],
  ["a slow task that was not the large one", together([9, 1, 1, 1], [1e6, 9e6, 1e6, 1e6])],
  ["a handful of rows on a worker that was starting", together([2, 0.1, 0.1], [9, 1, 1])],
  ["a job too short to care", together([0.09, 0.01, 0.01])],
  [
    "tasks that all had one worker",
    [
      [0, 0, 1, 1e6],
      [0, 1, 1, 1e6],
      [0, 2, 9, 9e6],
    ],
  ],
])("skew is not blamed for %s", (_, tasks) => {
  const [found] = verdict(tasks).findings;
  expect(found?.text).toMatch(/^Skew did not matter/);
  expect(found?.advice).toBeUndefined();
});

test("time in the queue is told apart from work", () => {
  const { headline, findings } = verdict(together([9, 1, 1, 1]), { delay: 50 });
  expect(headline).toMatch(/^Finished in 9 s, plus 50 s in the queue\. .* at 9 s,/);
  expect(findings[0]?.text).toMatch(/^Skew cost about 6 s/);
  expect(findings[1]?.text).toBe("It waited 50 s before its first task.");
  expect(verdict(together([1, 1])).findings).toHaveLength(1);
});

test.each([
  ["index2", "indexing rows"],
  ["cuboids", "computing cuboids from the index"],
  ["reduce-1", "merging cells"],
])("the stage %s is described as %s", (name, work) => {
  expect(verdict(together([1]), { name }).headline).toContain(`${name}, at 1 s, ${work}.`);
});
