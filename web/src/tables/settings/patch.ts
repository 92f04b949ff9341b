import { useMutation, useQueryClient } from "@tanstack/react-query";
import { api, bodyOf } from "../../api/client";
import type { Schemas } from "../../api/types";

export type Patch = Schemas["TablePatch"];

export const patchTable = (table: string, body: Patch) =>
  bodyOf(api.PATCH("/v1/tables/{table}", { params: { path: { table } }, body }));

export function usePatch(table: string, onSuccess?: () => void) {
  const cache = useQueryClient();
  return useMutation({
    mutationFn: (body: Patch) => patchTable(table, body),
    onSuccess: (saved) => {
      // Otherwise a form would show, and could save again, the settings from before.
      cache.setQueryData(["tables", table], saved);
      onSuccess?.();
    },
  });
}
