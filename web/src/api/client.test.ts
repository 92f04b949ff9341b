import { expect, test, vi } from "vitest";
import { api } from "./client";

function deleting(batch: string) {
  const fetch = vi.fn(async (_: Request) => new Response(null, { status: 204 }));
  const options = { baseUrl: "http://127.0.0.1", fetch, params: { path: { table: "t", batch } } };
  return { fetch, call: api.DELETE("/v1/tables/{table}/batches/{batch}", options) };
}

test.each([".", ".."])("deleting the batch %s reaches no other route", async (batch) => {
  const { fetch, call } = deleting(batch);
  await expect(call).rejects.toThrow("cannot send");
  expect(fetch).not.toHaveBeenCalled();
});

test("any other name stays one part of the path", async () => {
  const { fetch, call } = deleting("../a?b#c");
  await call;
  expect(fetch.mock.calls[0]?.[0].url).toBe("http://127.0.0.1/v1/tables/t/batches/..%2Fa%3Fb%23c");
});
