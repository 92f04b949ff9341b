import { useMutation } from "@tanstack/react-query";
import { api, bodyOf } from "../../api/client";
import type { Schemas } from "../../api/types";

export type Patch = Schemas["TablePatch"];

export function usePatch(table: string, onSuccess?: () => void) {
  return useMutation({
    mutationFn: (body: Patch) =>
      bodyOf(api.PATCH("/v1/tables/{table}", { params: { path: { table } }, body })),
    onSuccess,
  });
}
