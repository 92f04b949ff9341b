import { useEffect, useState } from "react";
import { useMay } from "../../api/roles";
import type { Column, Table } from "../../api/types";
import { useParameters } from "../../app/links";
import { Button } from "../../ui/Button";
import { Clipped } from "../../ui/Clipped";
import { DataTable } from "../../ui/DataTable";
import { Dialog } from "../../ui/Dialog";
import { TextInput } from "../../ui/Inputs";
import { Card } from "../../ui/Page";
import { Empty } from "../../ui/States";
import { ColumnType } from "../ColumnType";
import { TableError } from "../Message";
import { usePatch } from "./patch";
import { TypeInput } from "./TypeInput";

type Edit = { name?: string; type?: string; drop?: boolean };

function changesOf(columns: readonly Column[], edits: Map<string, Edit>) {
  const kept = columns.filter(({ name }) => !edits.get(name)?.drop);
  const changed = (field: "name" | "type") =>
    kept.flatMap((column) => {
      const value = edits.get(column.name)?.[field]?.trim();
      return value && value !== column[field] ? [[column.name, value] as const] : [];
    });
  const drop = columns.filter((column) => !kept.includes(column)).map(({ name }) => name);
  return { rename: changed("name"), cast: changed("type"), drop };
}

export function ColumnChanges({ table }: { table: Table }) {
  const mayWrite = useMay("write");
  const [edits, setEdits] = useState(new Map<string, Edit>());
  const [asking, setAsking] = useState(false);
  const section = useParameters().get("settings");
  // A refusal may link to another part of this page, which the dialog would cover.
  useEffect(() => setAsking(false), [section]);
  const altering = usePatch(table.name, () => {
    setEdits(new Map());
    setAsking(false);
  });
  const edit = (name: string, change: Edit) =>
    setEdits(new Map(edits).set(name, { ...edits.get(name), ...change }));
  const { rename, cast, drop } = changesOf(table.columns, edits);
  const steps = [
    ...rename.map(([from, to]) => `Rename ${from} to ${to}.`),
    ...cast.map(([name, type]) => `Cast ${name} to ${type}.`),
    ...drop.map((name) => `Drop ${name}, and lose its values for good.`),
  ];
  const apply = () =>
    altering.mutate({ rename: Object.fromEntries(rename), cast: Object.fromEntries(cast), drop });
  const open = () => {
    altering.reset();
    setAsking(true);
  };
  const isFixed = (name: string) => !mayWrite || edits.get(name)?.drop;
  const review = mayWrite && (
    <Button kind="primary" disabled={!steps.length} onClick={open}>
      Review changes
    </Button>
  );
  return (
    <Card title="Columns" actions={review} flush>
      {table.columns.length ? (
        <div className="column-changes">
          <DataTable
            label="Columns"
            rows={table.columns}
            keyOf={({ name }) => name}
            columns={[
              {
                title: "Column",
                cell: ({ name, type }) => (
                  <>
                    <Clipped>{name}</Clipped>
                    <ColumnType type={type} />
                  </>
                ),
              },
              {
                title: "Rename to",
                cell: ({ name }) => (
                  <TextInput
                    aria-label={`Rename ${name} to`}
                    disabled={isFixed(name)}
                    value={edits.get(name)?.name ?? ""}
                    onChange={(text) => edit(name, { name: text })}
                  />
                ),
              },
              {
                title: "Cast to",
                cell: ({ name }) => (
                  <TypeInput
                    aria-label={`Cast ${name} to`}
                    disabled={isFixed(name)}
                    value={edits.get(name)?.type ?? ""}
                    onChange={(type) => edit(name, { type })}
                  />
                ),
              },
              {
                title: "Drop",
                cell: ({ name }) => (
                  <input
                    type="checkbox"
                    aria-label={`Drop ${name}`}
                    disabled={!mayWrite}
                    checked={drop.includes(name)}
                    onChange={(event) => edit(name, { drop: event.target.checked })}
                  />
                ),
              },
            ]}
          />
        </div>
      ) : (
        <Empty title="No columns yet">Load a batch, or declare some types below.</Empty>
      )}
      {asking && (
        <Dialog
          title={`Change the columns of ${table.name}?`}
          onClose={() => setAsking(false)}
          action={
            <Button kind={drop.length ? "danger" : "primary"} busy={altering.isPending} onClick={apply}>
              Apply
            </Button>
          }
        >
          <ul>
            {steps.map((step) => (
              <li key={step}>{step}</li>
            ))}
          </ul>
          <p className="muted">All of it happens, or none. The table's cubes are then built again.</p>
          <TableError error={altering.error} table={table.name} />
        </Dialog>
      )}
    </Card>
  );
}
