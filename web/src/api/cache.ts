import { MutationCache, type Query, QueryCache, QueryClient } from "@tanstack/react-query";
import { ApiError, hasStatus, isOutage } from "./client";
import { serverIsBack } from "./outage";
import { sessionQuery } from "./queries";
import { accessOf } from "./roles";
import type { Schemas } from "./types";

const isSession = ({ queryKey }: Pick<Query, "queryKey">) => queryKey[0] === sessionQuery.queryKey[0];

export const checkSession = () => queryClient.invalidateQueries({ predicate: isSession });

/** The sign-in may have ended, or another tab may have changed its key. */
function checkSessionIfRefused(error: Error) {
  if (hasStatus(error, 401) || hasStatus(error, 403)) checkSession();
}

let access: string | undefined;

/** What one key read is never shown to a key that may see less. */
function forgetIfAccessChanged(session: Schemas["Session"]) {
  const before = access;
  access = accessOf(session);
  if (before && before !== access) queryClient.removeQueries({ predicate: (query) => !isSession(query) });
}

/** `refetchQueries` would skip the static queries, which fail like any other. */
async function refetchOnceBack(query: Query<unknown, unknown>) {
  await serverIsBack();
  if (query.isActive() && isOutage(query.state.error)) query.fetch().catch(() => {});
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
    onSuccess: (data, query) => isSession(query) && forgetIfAccessChanged(data as Schemas["Session"]),
    onError(error, query) {
      if (isOutage(error)) refetchOnceBack(query);
      // A proxy may refuse the session too, and asking again would never end.
      else if (!isSession(query)) checkSessionIfRefused(error);
    },
  }),
  mutationCache: new MutationCache({
    onError: checkSessionIfRefused,
    // Any change may show on any page. Answers that can never change opt out with `staleTime: "static"`.
    onSuccess: () => void queryClient.invalidateQueries(),
  }),
  defaultOptions: {
    // The server is often on the same machine, so being offline is no reason to wait.
    queries: { networkMode: "always", retry: shouldRetry, retryDelay },
    mutations: { networkMode: "always" },
  },
});
