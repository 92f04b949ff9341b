import createClient from "openapi-fetch";
import type { paths } from "./schema";
import type { Problem } from "./types";

export const api = createClient<paths>();

// A browser resolves such a name however it is escaped, so a batch's address would become its table's.
api.use({
  onRequest({ params }) {
    const name = Object.values(params.path ?? {}).find((each) => each === "." || each === "..");
    if (name) throw new Error(`A browser cannot send the name “${name}” in an address.`);
  },
});

export class ApiError extends Error {
  constructor(
    readonly problem: Problem,
    /** The seconds that the server asked to be left alone for. */
    readonly retryAfter?: number,
  ) {
    super(problem.detail);
  }

  /** A proxy may answer with something other than problem JSON. */
  static of(status: number, body: unknown, headers?: Headers): ApiError {
    const isProblem = typeof body === "object" && body !== null && "detail" in body;
    const detail = status ? `The server answered with status ${status}.` : "The server cannot be reached.";
    const retryAfter = Number(headers?.get("Retry-After")) || undefined;
    return new ApiError(isProblem ? (body as Problem) : { title: "Error", status, detail }, retryAfter);
  }
}

export function hasStatus(error: unknown, status: number): boolean {
  return error instanceof ApiError && error.problem.status === status;
}

/** Whether the server is down. Its own 504 is no outage: that is a query that took too long. */
export function isOutage(error: unknown): boolean {
  if (!(error instanceof ApiError)) return false;
  const { status, type } = error.problem;
  return [0, 502, 503].includes(status) || (status === 504 && !type);
}

/** The body of a good reply. Anything else is thrown as an `ApiError`. */
export async function bodyOf<T>(
  call: Promise<{ data?: T; error?: unknown; response: Response }>,
): Promise<T> {
  const { data, error, response } = await call.catch((cause) => {
    throw cause instanceof TypeError ? ApiError.of(0, null) : cause;
  });
  if (!response.ok) throw ApiError.of(response.status, error, response.headers);
  return data as T;
}

export async function allItems<T>(
  page: (cursor?: string) => Promise<{ items: T[]; next: string | null }>,
): Promise<T[]> {
  let { items, next } = await page();
  while (next) {
    const more = await page(next);
    items = items.concat(more.items);
    next = more.next;
  }
  return items;
}
