import { queryOptions } from "@tanstack/react-query";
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
