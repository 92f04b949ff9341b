import type { Schemas } from "../api/types";

type Key = Pick<Schemas["Key"], "id" | "name" | "role" | "revoked_at">;

/** The name that a session has when its key is the server's setting, which no list shows. */
const SETTING = "CUBEMILL_API_KEY";

/** What revoking the key would cost the admin who is signed in under the name `user`, if anything. */
export function revokingWarning(key: Key, keys: Key[], user: string | null): string | undefined {
  const admins = keys.filter(({ role, revoked_at }) => role === "admin" && !revoked_at);
  const namesakes = admins.filter(({ name }) => name === user);
  if (key.role !== "admin" || (user === SETTING && !namesakes.length)) return undefined;
  if (admins.length === 1)
    return `This is the last admin key, and you will be signed out. Unless the server has ${SETTING} set, nobody can manage keys until “cubemill keys create” is run on it. Make another admin key first.`;
  if (key.name !== user) return undefined;
  return namesakes.length > 1
    ? "You signed in with a key of this name, so you may be signed out."
    : "You signed in with this key, so you will be signed out.";
}
