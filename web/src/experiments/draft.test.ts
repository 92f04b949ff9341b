import { expect, test } from "vitest";
import { newDraft, requestOf } from "./draft";

const draft = newDraft({ table: "events" }, { table: "assigned", segment: "" });
const spend = { name: "spend", of: "revenue", over: "", any: false, percentile: "99.9", days: "14" };

test("each experiment has its own control and split, or else the usual ones", () => {
  const experiments = [
    { name: "banner", control: "off", split: "off 90, on 10" },
    { name: "ranker", control: "", split: "" },
  ];
  const { control, allocation, assignments } = requestOf({ ...draft, experiments });
  expect(control).toEqual({ banner: "off", ranker: "control" });
  expect(allocation).toEqual({ banner: { off: 90, on: 10 } });
  expect(assignments).toEqual({ table: "assigned" });
});

test("a percentile is a quantile, and a conversion rate has none", () => {
  const definitions = [spend, { ...spend, name: "bought", any: true, days: "" }];
  expect(requestOf({ ...draft, definitions }).define).toMatchObject({
    spend: { cap: 0.999, cuped: "14 days", over: null },
    bought: { any: true, cap: null, cuped: null },
  });
});

test("what would be lost without a word is refused", () => {
  expect(() => requestOf({ ...draft, definitions: [spend, spend] })).toThrow("“spend” is listed twice");
  const experiments = [{ name: "banner", control: "", split: "90/10" }];
  expect(() => requestOf({ ...draft, experiments })).toThrow("planned split of “banner”");
});
