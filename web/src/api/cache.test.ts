import { QueryObserver } from "@tanstack/react-query";
import { expect, onTestFinished, test, vi } from "vitest";
import { queryClient } from "./cache";
import { ApiError } from "./client";

const pause = () => new Promise((resolve) => setTimeout(resolve, 5));

test("a refusal asks for the session again, unless it was the session that was refused", async () => {
  const refuse = () => pause().then(() => Promise.reject(ApiError.of(401, null)));
  const session = vi.fn(refuse);
  onTestFinished(
    new QueryObserver(queryClient, { queryKey: ["session"], queryFn: session }).subscribe(() => {}),
  );
  await vi.waitFor(() => expect(queryClient.isFetching()).toBe(0));
  expect(session).toHaveBeenCalledTimes(1);

  await queryClient.prefetchQuery({ queryKey: ["cubes"], queryFn: refuse });
  expect(session).toHaveBeenCalledTimes(2);
});
