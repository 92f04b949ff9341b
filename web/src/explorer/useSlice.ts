import { hashKey, keepPreviousData, useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { shouldRetry } from "../api/cache";
import { hasStatus, isOutage } from "../api/client";
import type { Cube } from "../api/types";

const RETRIES_WHEN_BUSY = 10;

/**
 * Fetches from the cube, and again from each new version. `cacheKey` must identify the request.
 * `kept` is the latest answer to this same request, which outlasts the wait for a new version, and an outage.
 */
export function useSlice<T>(cube: Cube, cacheKey: unknown, read: (signal: AbortSignal) => Promise<T>) {
  // The time tells apart two cubes that have had the same name and version.
  const newest = `${cube.version} ${cube.built_at}`;
  const [version, setVersion] = useState(newest);
  const slice = useQuery({
    queryKey: ["slices", cube.name, version, cacheKey],
    queryFn: ({ signal }) => read(signal),
    placeholderData: keepPreviousData,
    staleTime: "static",
    retry: (failures, error) =>
      hasStatus(error, 429) ? failures < RETRIES_WHEN_BUSY : shouldRetry(failures, error),
    gcTime: 30_000,
    structuralSharing: false,
  });
  // A fetch in progress is left to finish, or a cube that refreshes faster than it is read would never show.
  if (version !== newest && !slice.isFetching) setVersion(newest);
  const request = hashKey([cube.name, cacheKey]);
  const [latest, setLatest] = useState<{ request: string; data: T }>();
  const { data, error, failureReason, isFetching, isPlaceholderData, refetch } = slice;
  if (data !== undefined && !isPlaceholderData && data !== latest?.data) setLatest({ request, data });
  const isKept = latest?.request === request && (!error || isOutage(error));
  return { data, error, failureReason, isFetching, refetch, kept: isKept ? latest.data : undefined };
}

/** Whether the server turned the slice away for now, and it will be asked for again. */
export function isWaitingForRoom(slice: { isFetching: boolean; failureReason: Error | null }): boolean {
  return slice.isFetching && hasStatus(slice.failureReason, 429);
}

export const BUSY = "The server is busy. Trying again shortly.";
