import { expect, test } from "vitest";
import { revokingWarning } from "./revoking";

const admin = (name: string, revoked_at: string | null = null) => ({
  id: name,
  name,
  role: "admin" as const,
  revoked_at,
});
const ops = admin("ops");
const reader = { ...admin("ops"), role: "read" as const };

test.each([
  [[ops, reader, admin("old", "2025-01-01")], "ops", /last admin key/],
  [[ops, admin("spare")], "ops", /will be signed out/],
  [[ops, admin("ops")], "ops", /may be signed out/],
])("an admin is warned of locking themselves out", (keys, user, warning) => {
  expect(revokingWarning(ops, keys, user)).toMatch(warning);
});

test("nobody is warned who keeps a way in", () => {
  expect(revokingWarning(ops, [ops, admin("spare")], "spare")).toBeUndefined();
  expect(revokingWarning(ops, [ops], "CUBEMILL_API_KEY")).toBeUndefined();
  expect(revokingWarning(reader, [ops, reader], "ops")).toBeUndefined();
});
