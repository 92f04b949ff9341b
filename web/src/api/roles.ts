import { useQuery } from "@tanstack/react-query";
import { sessionQuery } from "./queries";
import type { Schemas } from "./types";

const ROLES = ["read", "write", "admin"] as const;
export type Role = (typeof ROLES)[number];

/** The same for any two keys that may see the same things. */
export const accessOf = ({ role, scope }: Schemas["Session"]) => JSON.stringify([role, scope]);

/** Only decides what is offered. The server decides what is allowed. */
export function useMay(needed: Role): boolean {
  const role = useQuery({ ...sessionQuery, refetchOnMount: false }).data?.role;
  return !!role && ROLES.indexOf(role) >= ROLES.indexOf(needed);
}

/** That of the user's key, if it has one. Such a key reads only cubes. */
export function useScope() {
  return useQuery({ ...sessionQuery, refetchOnMount: false }).data?.scope ?? undefined;
}
