import { useMutation } from "@tanstack/react-query";
import { Eraser } from "lucide-react";
import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { ApiError, api, bodyOf } from "../api/client";
import type { Schemas, Table } from "../api/types";
import { links } from "../app/links";
import { sqlName } from "../format/quoting";
import { plural } from "../format/units";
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

async function countMatches(table: string, where: string): Promise<number> {
  // The condition has lines of its own, so that a comment at its end hides nothing.
  const sql = `SELECT count(*) FROM ${sqlName(table)} WHERE (\n${where}\n)`;
  try {
    const { rows } = (await bodyOf(api.POST("/v1/query", { body: { sql } }))) as Schemas["QueryPage"];
    return Number(rows[0]?.[0]);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    // The position is in a statement that the user never sees.
    const detail = error.message.replace(/ \(line \d+, column \d+\)$/, "");
    throw new ApiError({ ...error.problem, detail });
  }
}

function DeleteRowsDialog({ table, onClose }: { table: Table; onClose: () => void }) {
  const [where, setWhere] = useState("");
  const [erase, setErase] = useState(false);
  const counting = useMutation({ mutationFn: () => countMatches(table.name, where) });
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
  const edit = (text: string) => {
    setWhere(text);
    counting.reset();
    deletion.reset();
  };
  // A count may time out where the deletion would not, so one that failed does not stand in its way.
  const isCounted = counting.isSuccess || counting.isError;
  const confirm = (
    <Button kind="danger" disabled={!isCounted} busy={deletion.isPending} onClick={() => deletion.mutate()}>
      {erase ? "Erase" : "Delete"}
    </Button>
  );
  return (
    <Dialog title={`Delete rows of ${table.name}?`} onClose={onClose} action={confirm}>
      <Field label="Condition, in SQL">
        <TextInput placeholder="customer = 41" value={where} onChange={edit} />
      </Field>
      <div className="row wrap">
        <Button disabled={!where.trim()} busy={counting.isPending} onClick={() => counting.mutate()}>
          Count the rows
        </Button>
        <span role="status">
          {counting.isSuccess &&
            `It matches ${plural(counting.data, "row")} now. The table has ${plural(table.rows, "row")}.`}
          {counting.isIdle && "Count them before you delete them."}
        </span>
      </div>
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
      <TableError error={deletion.error ?? counting.error} table={table.name} />
    </Dialog>
  );
}
