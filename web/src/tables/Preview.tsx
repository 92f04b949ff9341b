import { keepPreviousData, useMutation, useQuery } from "@tanstack/react-query";
import { useEffect, useId, useRef, useState } from "react";
import { POLL_MS, tablesQuery } from "../api/queries";
import { tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { bytes, percent, plural } from "../format/units";
import { Button } from "../ui/Button";
import { Checkbox, Field, TextInput } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { useDebounced } from "../ui/useDebounced";
import { FileReading } from "./FileReading";
import { TableError } from "./Message";
import { keepingPatch, type ReadingOptions } from "./reading";
import { sendFile, tableNameFor } from "./send";
import { patchTable } from "./settings/patch";

type Props = {
  file: File;
  fixed?: string;
  suggested?: string;
  waiting: number;
  onDone: (table?: string, builds?: boolean) => void;
};

export function Preview({ file, fixed, suggested, waiting, onDone }: Props) {
  const [typedTable, setTable] = useState(fixed ?? suggested ?? tableNameFor(file.name));
  const [typedBatch, setBatch] = useState(file.name);
  const [options, setOptions] = useState<ReadingOptions>({});
  const [keeps, setKeeps] = useState(true);
  const [resets, setResets] = useState(true);
  const [progress, onProgress] = useState(0);
  const destination = useRef<HTMLFieldSetElement>(null);
  // The file input, which had the focus, is gone.
  useEffect(() => destination.current?.focus(), []);
  const [table, batch] = [typedTable.trim(), typedBatch.trim() || file.name];
  const tables = useQuery({ ...tablesQuery, refetchInterval: 2 * POLL_MS });
  const existing = tableNamed(tables.data ?? [], table);
  const replaced = existing?.batches.find(({ name }) => name === batch);
  const mayReset = !!existing?.version && existing.batches.every((each) => each === replaced);
  const request = { table, batch, options, resetColumns: mayReset && resets };

  const load = useMutation({
    mutationFn: async (_builds: boolean) => {
      const stored = await sendFile({ ...request, file, dryRun: false, onProgress });
      const patch =
        keeps &&
        keepingPatch(
          options,
          stored.reading.columns.map(({ name }) => name),
        );
      if (patch) {
        await patchTable(stored.table, patch).catch((error) => {
          throw new Error(`The file is loaded, but its corrections were not kept. ${error.message}`);
        });
      }
      return stored;
    },
    onSuccess: (stored, builds) => onDone(stored.table, builds),
  });
  // The table's settings may be changed in another tab, as a message suggests.
  const wanted = JSON.stringify([request, existing?.settings, existing?.columns]);
  const debounced = useDebounced(wanted, 350);
  const trial = useQuery({
    queryKey: ["previews", useId(), debounced],
    queryFn: ({ signal }) =>
      sendFile({ ...JSON.parse(debounced)[0], file, dryRun: true, onProgress, signal }),
    enabled: !!table && wanted === debounced && tables.isFetchedAfterMount && !load.isPending,
    placeholderData: keepPreviousData,
    staleTime: "static",
    gcTime: 0,
    refetchOnWindowFocus: false,
  });
  const [hasAnswered, setHasAnswered] = useState(false);
  if (!trial.isPending && !hasAnswered) setHasAnswered(true);
  const isBusy = trial.isFetching || load.isPending;
  const isReady = trial.isSuccess && !trial.isPlaceholderData && wanted === debounced && !isBusy;
  const offersCube = !existing && !waiting;
  const rows = trial.data?.rows;
  const correct = (next: ReadingOptions) => {
    if (load.isPending) return;
    load.reset();
    setOptions(next);
  };

  const actions = (
    <>
      <Button disabled={load.isPending} onClick={() => onDone()}>
        {waiting ? "Skip" : "Cancel"}
      </Button>
      <Button
        kind={offersCube ? undefined : "primary"}
        disabled={!isReady}
        onClick={() => load.mutate(false)}
      >
        {replaced ? "Replace the batch" : "Load"}
      </Button>
      {offersCube && (
        <Button kind="primary" disabled={!isReady} onClick={() => load.mutate(true)}>
          Load and build a cube
        </Button>
      )}
    </>
  );
  const note = [
    bytes(file.size),
    rows !== undefined && plural(rows, "row"),
    waiting && `${plural(waiting, "more file")} to come`,
  ];
  return (
    <Card title={file.name} note={note.filter(Boolean).join(" · ")} actions={actions}>
      <fieldset
        ref={destination}
        tabIndex={-1}
        aria-label="Where the rows go"
        className="row wrap destination"
        disabled={load.isPending}
      >
        {!fixed && (
          <Field label="Table">
            <TextInput value={typedTable} onChange={setTable} />
          </Field>
        )}
        <Field label="Batch">
          <TextInput placeholder={file.name} value={typedBatch} onChange={setBatch} />
        </Field>
        {mayReset && (
          <Checkbox
            label="Take the table's columns and types from this file"
            checked={resets}
            onChange={setResets}
          />
        )}
        {keepingPatch(options, Object.keys(options.columns ?? {})) && (
          <Checkbox label="Keep my corrections for later files" checked={keeps} onChange={setKeeps} />
        )}
      </fieldset>
      {isBusy && (
        <div className="row sending">
          <progress aria-label="Upload" value={progress} />
          <span className="caption number">
            {progress < 1 ? `Sending, ${percent(progress)}` : "Reading…"}
          </span>
        </div>
      )}
      <TableError error={load.error} table={existing?.name} />
      {existing && !load.isPending && !load.isSuccess && <Effect table={existing} replaced={replaced} />}
      {hasAnswered && <FileReading table={existing} trial={trial} options={options} onChange={correct} />}
    </Card>
  );
}

/** What the load does to the rows that the table has. */
function Effect({ table, replaced }: { table: Table; replaced?: Table["batches"][number] }) {
  const isKeyed = !!table.settings.key?.length;
  if (replaced) {
    return (
      <Notice tone="warn">
        {table.name} already has a batch of this name. Loading replaces its{" "}
        {plural(replaced.stored_rows, "row")}
        {isKeyed && ", and undoes the changes that they made to other rows"}. To add to them, name the batch
        otherwise.
      </Notice>
    );
  }
  return (
    <Notice tone="plain">
      These rows will be added to the {plural(table.rows, "row")} of {table.name}
      {isKeyed && ", and replace or delete any that have the same key"}.
    </Notice>
  );
}
