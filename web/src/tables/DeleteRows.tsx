import { useMutation } from "@tanstack/react-query";
import { Eraser } from "lucide-react";
import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import type { Table } from "../api/types";
import { links } from "../app/links";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Checkbox, Field, TextInput } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { TableError } from "./Message";

export function DeleteRows({ table }: { table: Table }) {
  const [asking, setAsking] = useState(false);
  return (
    <>
      <Button icon={Eraser} onClick={() => setAsking(true)}>
        Delete rows
      </Button>
      {asking && <DeleteRowsDialog table={table} onClose={() => setAsking(false)} />}
    </>
  );
}

function DeleteRowsDialog({ table, onClose }: { table: Table; onClose: () => void }) {
  const [where, setWhere] = useState("");
  const [erase, setErase] = useState(false);
  const deletion = useMutation({
    mutationFn: () =>
      bodyOf(
        api.POST("/v1/tables/{table}/delete", {
          params: { path: { table: table.name } },
          body: { where, erase },
        }),
      ),
    onSuccess: ({ id }) => navigate(links.job(id)),
  });
  const confirm = (
    <Button
      kind="danger"
      disabled={!where.trim()}
      busy={deletion.isPending}
      onClick={() => deletion.mutate()}
    >
      {erase ? "Erase" : "Delete"}
    </Button>
  );
  return (
    <Dialog title={`Delete rows of ${table.name}?`} onClose={onClose} action={confirm}>
      <Field label="Condition, in SQL">
        <TextInput placeholder="customer = 41" value={where} onChange={setWhere} />
      </Field>
      <Checkbox label="Erase every stored copy too" checked={erase} onChange={setErase} />
      <p>
        The rows that match leave the table and its cubes for good.
        {erase &&
          " Erasing also rebuilds those cubes, and deletes every earlier job that read the table, with its result."}
      </p>
      {table.settings.follow && (
        <Notice tone="warn">
          The table follows a source. Delete the rows there too, or they come back when their file changes.
        </Notice>
      )}
      <TableError error={deletion.error} table={table.name} />
    </Dialog>
  );
}
