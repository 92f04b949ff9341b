import { createQuerySerializer } from "openapi-fetch";
import { ApiError } from "../api/client";
import type { Schemas } from "../api/types";

export type ReadingOptions = Schemas["ReadingOptions"];

type Sending = {
  table: string;
  file: File;
  options: ReadingOptions;
  dryRun: boolean;
  onProgress: (share: number) => void;
  signal?: AbortSignal;
};

/** `fetch` cannot report an upload's progress. The batch takes the file's name. */
export function sendFile({
  table,
  file,
  options,
  dryRun,
  onProgress,
  signal,
}: Sending): Promise<Schemas["StoredBatch"]> {
  const query = createQuerySerializer()({
    ...options,
    columns: options.columns && JSON.stringify(options.columns),
    dry_run: dryRun,
  });
  const request = new XMLHttpRequest();
  request.open(
    "PUT",
    `/v1/tables/${encodeURIComponent(table)}/batches/${encodeURIComponent(file.name)}?${query}`,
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
