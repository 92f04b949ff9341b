import { MutationCache, QueryCache, QueryClient } from "@tanstack/react-query";
import { ApiError, hasStatus } from "./client";
import { sessionQuery } from "./queries";

function signOutIfRefused(error: Error) {
  if (hasStatus(error, 401)) queryClient.invalidateQueries({ queryKey: sessionQuery.queryKey });
}

function mayPass(error: Error): boolean {
  return error instanceof ApiError && [0, 429, 502, 503, 504].includes(error.problem.status);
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
    queries: { networkMode: "always", retry: (failures, error) => failures < 2 && mayPass(error) },
    mutations: { networkMode: "always" },
  },
});
