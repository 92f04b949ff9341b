/** What more than one page reads. */

import { queryOptions } from "@tanstack/react-query";
import { allItems, api, bodyOf } from "./client";
import type { Job } from "./types";

export const POLL_MS = 2000;

export const sessionQuery = queryOptions({
  queryKey: ["session"],
  queryFn: () => bodyOf(api.GET("/v1/session")),
});

export const cubesQuery = queryOptions({
  queryKey: ["cubes"],
  queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/cubes", { params: { query: { cursor } } }))),
  refetchInterval: POLL_MS,
});

export const cubeQuery = (cube: string) =>
  queryOptions({
    queryKey: ["cubes", cube],
    queryFn: () => bodyOf(api.GET("/v1/cubes/{cube}", { params: { path: { cube } } })),
    refetchInterval: 1000,
  });

export const tablesQuery = queryOptions({
  queryKey: ["tables"],
  queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/tables", { params: { query: { cursor } } }))),
});

/** However many tasks a job has, following it costs the server two reads a second. */
export const jobPollMs = (job?: Job) => (job && !job.finished_at ? 500 : false);

export const jobQuery = (id: string) =>
  queryOptions({
    queryKey: ["jobs", id],
    queryFn: () => bodyOf(api.GET("/v1/jobs/{id}", { params: { path: { id } } })),
    refetchInterval: ({ state }) => jobPollMs(state.data),
  });
