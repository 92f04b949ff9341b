import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useState } from "react";
import type { Cube } from "../api/types";

/** Fetches from the cube, and again from each new version. `cacheKey` must identify the request. */
export function useSlice<T>(cube: Cube, cacheKey: unknown, read: (signal: AbortSignal) => Promise<T>) {
  // The time tells apart two cubes that have had the same name and version.
  const newest = `${cube.version} ${cube.built_at}`;
  const [version, setVersion] = useState(newest);
  const slice = useQuery({
    queryKey: ["slices", cube.name, version, cacheKey],
    queryFn: ({ signal }) => read(signal),
    placeholderData: keepPreviousData,
    staleTime: "static",
    gcTime: 30_000,
    structuralSharing: false,
  });
  // A fetch in progress is left to finish, or a cube that refreshes faster than it is read would never show.
  if (version !== newest && !slice.isFetching) setVersion(newest);
  return slice;
}
