import { MutationCache, QueryCache, QueryClient } from "@tanstack/react-query";
import { ApiError, hasStatus } from "./client";
import { sessionQuery } from "./queries";

function signOutIfRefused(error: Error) {
  if (hasStatus(error, 401)) queryClient.invalidateQueries({ queryKey: sessionQuery.queryKey });
}

export function shouldRetry(failures: number, error: Error): boolean {
  return failures < 2 && error instanceof ApiError && [0, 429, 502, 503, 504].includes(error.problem.status);
}

/** Clients that were refused together should not all come back together, so the pause is a little random. */
function retryDelay(failures: number, error: Error): number {
  const seconds = (error instanceof ApiError && error.retryAfter) || 2 ** Math.min(failures, 3);
  return 1000 * seconds * (1 + Math.random() / 4);
}

export const queryClient: QueryClient = new QueryClient({
  queryCache: new QueryCache({
    // A proxy may refuse the session too, and asking again would never end.
    onError: (error, { queryKey }) => queryKey[0] !== sessionQuery.queryKey[0] && signOutIfRefused(error),
  }),
  mutationCache: new MutationCache({
    onError: signOutIfRefused,
    // Any change may show on any page. Answers that can never change opt out with `staleTime: "static"`.
    onSuccess: () => void queryClient.invalidateQueries(),
  }),
  defaultOptions: {
    // The server is often on the same machine, so being offline is no reason to wait.
    queries: { networkMode: "always", retry: shouldRetry, retryDelay },
    mutations: { networkMode: "always" },
  },
});
