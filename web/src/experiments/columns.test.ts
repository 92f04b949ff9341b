import { expect, test } from "vitest";
import type { Table } from "../api/types";
import { guess, PARTS } from "./columns";

test("a column with a part's own name comes before one that only resembles it", () => {
  const columns = ["user_agent", "updated", "member", "Date", "metric", "amount"].map((name) => ({ name }));
  expect(guess({ name: "t", columns } as Table, PARTS.metrics)).toEqual({
    table: "t",
    member: "member",
    date: "Date",
    metric: "metric",
    value: "amount",
  });
});
