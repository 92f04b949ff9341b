import { useMutation } from "@tanstack/react-query";
import { FolderSync, Pencil, RefreshCw } from "lucide-react";
import { type FormEvent, useId, useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf, hasStatus } from "../api/client";
import { useMay } from "../api/roles";
import type { Schemas, Table } from "../api/types";
import { links } from "../app/links";
import { count, duration, plural, sentenceList } from "../format/units";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { Button } from "../ui/Button";
import { DeleteButton, Dialog } from "../ui/Dialog";
import { Field, TextInput } from "../ui/Inputs";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Facts } from "../ui/Page";
import { Message, TableError } from "./Message";
import { patchTable } from "./settings/patch";

type Follow = { source: string; every: string };

const KINDS = { folder: "Folder", delta: "Delta table", iceberg: "Iceberg table" };
const NAMES_SHOWN = 3;

const patch = (table: string, follow: Follow | null) => patchTable(table, { follow });

/** The source that a table follows, and how far it has got. */
export function Source({ table }: { table: Table }) {
  const mayWrite = useMay("write");
  const sync = useMutation({
    mutationFn: () =>
      bodyOf(api.POST("/v1/tables/{table}/sync", { params: { path: { table: table.name } } })),
  });
  const [follow, status] = [table.settings.follow, table.sync];
  if (!follow || !status) {
    // A table that has batches of its own is refused, so the button would only be in the way.
    return mayWrite && !table.batches.length ? (
      <Card title="Source" actions={<FollowButton table={table} />}>
        <p className="muted">None. A table can keep itself equal to a folder, a bucket or a lake.</p>
      </Card>
    ) : null;
  }
  const actions = mayWrite && (
    <>
      <DeleteButton verb="Disconnect" what="the source" remove={() => patch(table.name, null)}>
        The table keeps its rows, and no longer changes with the source.
      </DeleteButton>
      <FollowButton table={table} />
      <Button icon={RefreshCw} busy={sync.isPending} onClick={() => sync.mutate()}>
        Sync now
      </Button>
    </>
  );
  const waiting = status.unfinished ?? [];
  return (
    <Card title="Source" note={<State status={status} />} actions={actions}>
      <p className="source">
        <code>{follow.source}</code>
      </p>
      <Facts
        facts={{
          Kind: status.kind ? KINDS[status.kind] : "–",
          ...(status.source_version && { "Its version": status.source_version }),
          "Its files": status.files == null ? "–" : count(status.files),
          "Checked every": follow.every,
          "Last sync": status.synced_at ? <Ago time={status.synced_at} /> : "Never",
          Lag: status.lag_seconds == null ? "–" : duration(status.lag_seconds),
        }}
      />
      {status.error && (
        <Notice tone="bad">
          <Message text={status.error} table={table.name} />
        </Notice>
      )}
      {/* A 422 is the source's fault, which the status reports until it is mended. */}
      {!status.error && !hasStatus(sync.error, 422) && <ErrorNotice error={sync.error} />}
      {waiting.length > 0 && (
        <Notice tone="warn">
          Still being written, and so left out: {waiting.slice(0, NAMES_SHOWN).join(", ")}
          {waiting.length > NAMES_SHOWN && ", and others"}.
        </Notice>
      )}
      {sync.data && !status.error && <p role="status">{outcome(sync.data)}</p>}
    </Card>
  );
}

function State({ status }: { status: Schemas["SyncStatus"] }) {
  if (status.error) return <Badge tone="bad">Failing</Badge>;
  return status.synced_at ? <Badge tone="good">Following</Badge> : <Badge>Starting</Badge>;
}

function outcome({ added, replaced, removed }: Schemas["SyncResult"]): string {
  const changes = Object.entries({ added, replaced, removed }).filter(([, files]) => files);
  const listed = sentenceList(changes.map(([verb, files]) => `${plural(files, "file")} ${verb}`));
  return `Your sync found ${listed || "no change"}.`;
}

/** Sets a table's source. With no table, it makes one. */
export function FollowButton({ table }: { table?: Table }) {
  const [open, setOpen] = useState(false);
  const isSet = !!table?.settings.follow;
  return (
    <>
      <Button icon={isSet ? Pencil : FolderSync} onClick={() => setOpen(true)}>
        {isSet ? "Change" : "Follow a source"}
      </Button>
      {open && <FollowDialog table={table} close={() => setOpen(false)} />}
    </>
  );
}

function FollowDialog({ table, close }: { table?: Table; close: () => void }) {
  const form = useId();
  const [name, setName] = useState(table?.name ?? "");
  const [source, setSource] = useState(table?.settings.follow?.source ?? "");
  const [every, setEvery] = useState(table?.settings.follow?.every ?? "1m");
  const save = useMutation({
    mutationFn: async () => {
      const follow = { source: source.trim(), every };
      // A PUT would drop the other settings of a table that already has this name.
      return patch(name, follow).catch((error) => {
        if (!hasStatus(error, 404)) throw error;
        return bodyOf(api.PUT("/v1/tables/{table}", { params: { path: { table: name } }, body: { follow } }));
      });
    },
    onSuccess: (saved) => (table ? close() : navigate(links.table(saved.name))),
  });
  const submit = (event: FormEvent) => {
    event.preventDefault();
    save.mutate();
  };
  const action = (
    <Button kind="primary" type="submit" form={form} busy={save.isPending}>
      Follow
    </Button>
  );
  return (
    <Dialog title="Follow a source" onClose={close} action={action}>
      <p>
        Name a folder, an S3 prefix, a Delta table or an Iceberg table. It must lie under an import root,
        which the server is given with <code>--import-from</code>.
      </p>
      <form id={form} className="stack" onSubmit={submit}>
        {!table && (
          <Field label="Table">
            <TextInput required value={name} onChange={setName} />
          </Field>
        )}
        <Field label="Path or URL">
          <TextInput required placeholder="s3://lake/orders" value={source} onChange={setSource} />
        </Field>
        <Field label="Check every">
          <TextInput required value={every} onChange={setEvery} />
        </Field>
      </form>
      <TableError error={save.error} table={table?.name} />
    </Dialog>
  );
}
