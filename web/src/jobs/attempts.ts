import { queryOptions } from "@tanstack/react-query";
import { rollup } from "d3-array";
import { api, bodyOf } from "../api/client";
import type { Attempt, Job } from "../api/types";

const PAGE = 500;

type Page = { items: Attempt[]; next: string | null };

/** While a job runs, pages of ended attempts are kept, so a poll costs the server little however many tasks there are. */
export const attemptsQuery = ({ id, finished_at }: Job) =>
  queryOptions({
    queryKey: ["attempts", id, finished_at],
    queryFn: async ({ client, queryKey, signal }) => {
      const known = client.getQueryData<Page[]>(queryKey) ?? [];
      const open = known.findIndex(
        ({ items, next }) => !next || items.some(({ state }) => state === "running"),
      );
      const pages = known.slice(0, open);
      do {
        const query = { cursor: pages.at(-1)?.next, limit: finished_at ? 10 * PAGE : PAGE };
        pages.push(await bodyOf(api.GET("/v1/jobs/{id}/tasks", { params: { path: { id }, query }, signal })));
      } while (pages.at(-1)?.next);
      return pages;
    },
    select: flatten,
    refetchInterval: finished_at ? false : 1500,
    staleTime: finished_at ? "static" : 0,
    structuralSharing: false,
  });

const flatten = (pages: Page[]) => pages.flatMap(({ items }) => items);

export const succeededIn = (attempts: Attempt[], stage: string) =>
  attempts.filter((attempt) => attempt.stage === stage && attempt.state === "succeeded");

export const wentWrong = ({ state }: Attempt) => state === "failed" || state === "lost";

export const startOf = ({ started_at }: Attempt) => Date.parse(started_at) / 1000;
export const endOf = (attempt: Attempt) => startOf(attempt) + attempt.seconds;

/** The time, up to `until`, during which at least one of the attempts was running. */
export function busySeconds(attempts: Attempt[], until = Infinity): number {
  let [busy, reached] = [0, -Infinity];
  for (const attempt of attempts.toSorted((a, b) => startOf(a) - startOf(b))) {
    const end = Math.min(endOf(attempt), until);
    busy += Math.max(0, end - Math.max(startOf(attempt), reached));
    reached = Math.max(reached, end);
  }
  return busy;
}

/** By stage, the time for which it ran. The API's `seconds` also counts its wait for a worker. */
export function stageSeconds(attempts: Attempt[]): Map<string, number> {
  return rollup(
    attempts,
    (own) => busySeconds(own),
    ({ stage }) => stage,
  );
}
