import { keepPreviousData, useMutation, useQuery } from "@tanstack/react-query";
import { useId, useState } from "react";
import { ApiError, hasStatus } from "../api/client";
import { tablesQuery } from "../api/queries";
import { tableNamed } from "../api/tables";
import { bytes, percent, plural } from "../format/units";
import { Button } from "../ui/Button";
import { DataTable, valueColumns } from "../ui/DataTable";
import { TextInput } from "../ui/Inputs";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { useDebounced } from "../ui/useDebounced";
import { ColumnCorrections, FileCorrections } from "./Corrections";
import { type ReadingOptions, sendFile, tableNameFor } from "./send";

type Props = {
  file: File;
  fixed?: string;
  suggested?: string;
  waiting: number;
  onDone: (table?: string, builds?: boolean) => void;
};

export function Preview({ file, fixed, suggested, waiting, onDone }: Props) {
  const [name, setName] = useState(fixed ?? suggested ?? tableNameFor(file.name));
  const [options, setOptions] = useState<ReadingOptions>({});
  const [progress, onProgress] = useState(0);
  const table = name.trim();
  const wanted = JSON.stringify({ table, options });
  const debounced = useDebounced(wanted, 350);
  const trial = useQuery({
    queryKey: ["previews", useId(), debounced],
    queryFn: ({ signal }) => sendFile({ ...JSON.parse(debounced), file, dryRun: true, onProgress, signal }),
    enabled: !!table && wanted === debounced,
    placeholderData: keepPreviousData,
    staleTime: "static",
    gcTime: 0,
  });
  const load = useMutation({
    mutationFn: (_builds: boolean) => sendFile({ table, file, options, dryRun: false, onProgress }),
    onSuccess: (batch, builds) => onDone(batch.table, builds),
  });
  const existing = tableNamed(useQuery(tablesQuery).data ?? [], table);
  const replaces = existing?.batches.some((batch) => batch.name === file.name);
  const isBusy = trial.isFetching || load.isPending;
  const isReady = trial.isSuccess && !trial.isPlaceholderData && wanted === debounced && !isBusy;
  const offersCube = !existing && !waiting;
  const { reading, preview, rows } = trial.data ?? {};

  const actions = (
    <>
      {!fixed && (
        <label className="row muted" htmlFor="table-name">
          Table
          <TextInput id="table-name" value={name} onChange={setName} />
        </label>
      )}
      <Button disabled={load.isPending} onClick={() => onDone()}>
        {waiting ? "Skip" : "Cancel"}
      </Button>
      <Button
        kind={offersCube ? undefined : "primary"}
        disabled={!isReady}
        onClick={() => load.mutate(false)}
      >
        {replaces ? "Replace the batch" : "Load"}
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
      {isBusy && (
        <div className="row sending">
          <progress aria-label="Upload" value={progress} />
          <span className="caption number">
            {progress < 1 ? `Sending, ${percent(progress)}` : "Reading…"}
          </span>
        </div>
      )}
      <ErrorNotice error={load.error} />
      {trial.error && (
        <Refusal error={trial.error} retry={trial.refetch} options={options} onChange={setOptions} />
      )}
      {existing && !load.isSuccess && (replaces || !fixed) && (
        <Notice tone={replaces ? "warn" : "plain"}>
          {replaces
            ? `${existing.name} already has a batch from a file of this name. Loading replaces its rows.`
            : `These rows will be added to the ${plural(existing.rows, "row")} of ${existing.name}.`}
        </Notice>
      )}
      {reading?.notes.map((text) => (
        <Notice key={text} tone="warn">
          {text}
        </Notice>
      ))}
      {!trial.isPending && <FileCorrections reading={reading} options={options} onChange={setOptions} />}
      {reading && preview && (
        <div className="preview">
          <DataTable
            short
            label="Preview"
            rows={preview}
            columns={valueColumns(reading.columns).map((shown, position) => {
              const column = reading.columns[position];
              return {
                ...shown,
                heading: column && (
                  <ColumnCorrections column={column} options={options} onChange={setOptions} />
                ),
              };
            })}
          />
        </div>
      )}
    </Card>
  );
}

/** A file that could be read in two ways comes back with a question, which a click answers. */
function Refusal({
  error,
  retry,
  options,
  onChange,
}: {
  error: Error;
  retry: () => void;
  options: ReadingOptions;
  onChange: (options: ReadingOptions) => void;
}) {
  const question = error instanceof ApiError ? error.problem.question : undefined;
  if (!question) {
    const action = !hasStatus(error, 422) ? (
      <Button onClick={() => retry()}>Try again</Button>
    ) : (
      options.columns && (
        <Button onClick={() => onChange({ ...options, columns: undefined })}>Reset the columns</Button>
      )
    );
    return (
      <Notice tone="bad" action={action}>
        {error.message}
      </Notice>
    );
  }
  const subject = question.column ? `In the column “${question.column}”, how` : "How";
  return (
    <Notice tone="warn">
      <div className="row wrap">
        <strong>{question.sample ? `${subject} should “${question.sample}” be read?` : error.message}</strong>
        {question.choices.map(({ value, meaning }) => (
          <Button key={value} onClick={() => onChange({ ...options, [question.option]: value })}>
            {meaning}
          </Button>
        ))}
      </div>
    </Notice>
  );
}
