import { useQuery } from "@tanstack/react-query";
import { Trash2 } from "lucide-react";
import { useState } from "react";
import { api, bodyOf } from "../api/client";
import { useMay } from "../api/roles";
import type { Table } from "../api/types";
import { bytes, count, plural } from "../format/units";
import { Ago } from "../ui/Ago";
import { IconButton } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { ConfirmDialog } from "../ui/Dialog";
import { Card } from "../ui/Page";
import { Empty } from "../ui/States";

type Batch = Table["batches"][number];

export function Batches({ table }: { table: Table }) {
  const mayDelete = useMay("write") && !table.settings.follow;
  const [asking, setAsking] = useState<Batch>();
  const hidesRows = table.batches.some(({ rows, stored_rows }) => rows < stored_rows);
  const note = [count(table.batches.length), hidesRows && "Replaced rows and deletions do not count"];
  return (
    <Card title="Batches" note={note.filter(Boolean).join(" · ")} flush>
      {table.batches.length ? (
        <div className="batches">
          <DataTable
            short
            label="Batches"
            rows={table.batches.toReversed()}
            keyOf={({ name }) => name}
            columns={[
              { title: "Name", cell: ({ name }) => <Clipped>{name}</Clipped> },
              {
                title: "Rows",
                kind: "number",
                cell: ({ rows, stored_rows }) =>
                  count(rows) + (rows < stored_rows ? ` of ${count(stored_rows)}` : ""),
              },
              { title: "File", cell: ({ compacted }) => (compacted ? "Shared" : "Its own") },
              { title: "Size", kind: "number", cell: (batch) => bytes(batch.bytes) },
              { title: "Added", kind: "number", cell: ({ added_at }) => <Ago time={added_at} /> },
              actionsColumn<Batch>(
                (batch) =>
                  mayDelete && (
                    <IconButton
                      icon={Trash2}
                      label={`Delete the batch ${batch.name}`}
                      onClick={() => setAsking(batch)}
                    />
                  ),
              ),
            ]}
          />
        </div>
      ) : (
        <Empty title="No batches yet" />
      )}
      {asking && <DeleteBatch table={table} batch={asking} close={() => setAsking(undefined)} />}
    </Card>
  );
}

function DeleteBatch({ table, batch, close }: { table: Table; batch: Batch; close: () => void }) {
  const params = { path: { table: table.name, batch: batch.name } };
  const isKeyed = !!table.settings.key?.length;
  const details = useQuery({
    queryKey: ["batches", table.name, batch.name, table.version],
    queryFn: () => bodyOf(api.GET("/v1/tables/{table}/batches/{batch}", { params })),
    enabled: isKeyed,
    staleTime: "static",
    gcTime: 0,
  });
  const { rows, stored_rows } = details.data ?? batch;
  const back = details.data?.superseded_rows;
  const revived = back === undefined ? "any rows" : plural(back, "row");
  return (
    <ConfirmDialog
      title={`Delete the batch ${batch.name}?`}
      verb="Delete"
      act={() => bodyOf(api.DELETE("/v1/tables/{table}/batches/{batch}", { params }))}
      onClose={close}
      warning={isKeyed && back !== 0 && `This brings back ${revived} that the batch replaced or deleted.`}
    >
      {rows < stored_rows
        ? `It holds ${plural(stored_rows - rows, "deletion or replaced row", "deletions or replaced rows")}. `
        : ""}
      {rows || !stored_rows
        ? `${plural(rows, "row")} will leave the table, and every cube that is built on it.`
        : "No row will leave the table."}
    </ConfirmDialog>
  );
}
