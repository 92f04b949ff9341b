import { createQuerySerializer } from "openapi-fetch";
import { ApiError } from "../api/client";
import type { Schemas } from "../api/types";
import type { ReadingOptions } from "./reading";

type Sending = {
  table: string;
  batch: string;
  file: File;
  options: ReadingOptions;
  resetColumns: boolean;
  dryRun: boolean;
  onProgress: (share: number) => void;
  signal?: AbortSignal;
};

/** `fetch` cannot report an upload's progress. */
export async function sendFile({
  table,
  batch,
  file,
  options,
  resetColumns,
  dryRun,
  onProgress,
  signal,
}: Sending): Promise<Schemas["StoredBatch"]> {
  // A browser resolves dots however they are escaped, and the file would go to another address.
  const unfit = [table, batch].find((name) => name === "." || name === "..");
  if (unfit) throw new Error(`A browser cannot send the name “${unfit}” in an address.`);
  if (table.includes("/")) throw new Error("A table's name cannot hold a slash.");
  const query = createQuerySerializer()({
    ...options,
    columns: options.columns && JSON.stringify(options.columns),
    nulls: options.nulls?.length === 0 ? "" : options.nulls,
    reset_columns: resetColumns,
    dry_run: dryRun,
  });
  const request = new XMLHttpRequest();
  request.open(
    "PUT",
    `/v1/tables/${encodeURIComponent(table)}/batches/${encodeURIComponent(batch)}?${query}`,
  );
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / (total || 1));
  signal?.addEventListener("abort", () => request.abort());
  return new Promise((resolve, reject) => {
    request.onloadend = () =>
      request.status === 200
        ? resolve(request.response)
        : reject(ApiError.of(request.status, request.response));
    request.send(file);
  });
}

export function tableNameFor(fileName: string): string {
  const stem = fileName.replace(/(\.[a-z][a-z0-9]{1,7}){1,2}$/i, "").toLowerCase();
  return stem.replace(/[^\p{L}\p{M}\p{N}]+/gu, "_").replace(/^_|_$/g, "") || "data";
}
