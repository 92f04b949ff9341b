import { queryOptions, useMutation, useQuery } from "@tanstack/react-query";
import { Plus, RotateCw } from "lucide-react";
import { useState } from "react";
import { allItems, api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import { useMay } from "../api/roles";
import { isSameTable, tableNamed } from "../api/tables";
import type { Schemas, Table } from "../api/types";
import { shellWord } from "../format/quoting";
import { capitalised, plural } from "../format/units";
import { Ago } from "../ui/Ago";
import { Badge, type Tone } from "../ui/Badge";
import { Button } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { ConfirmDialog, DeleteButton, Dialog } from "../ui/Dialog";
import { Checkbox } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Loaded } from "../ui/States";
import { Message } from "./Message";

type Delivery = Schemas["Delivery"];
type WithSecret = Schemas["WebhookWithSecret"];

const TONES: Record<Delivery["state"], Tone> = {
  applied: "good",
  duplicate: "plain",
  ignored: "plain",
  refused: "warn",
  failed: "bad",
};

const webhooksQuery = queryOptions({
  queryKey: ["webhooks"],
  queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/webhooks", { params: { query: { cursor } } }))),
  refetchInterval: 5 * POLL_MS,
});

export const useWebhooks = (table: string) =>
  useQuery({ ...webhooksQuery, select: (all) => all.filter((webhook) => isSameTable(webhook.table, table)) });

export function Webhooks({ table }: { table: Table }) {
  const webhooks = useWebhooks(table.name);
  const [made, setMade] = useState<WithSecret>();
  const creation = useMutation({
    mutationFn: () => bodyOf(api.POST("/v1/webhooks", { body: { table: table.name } })),
    onSuccess: setMade,
  });
  const add = useMay("admin") && (
    <Button icon={Plus} busy={creation.isPending} onClick={() => creation.mutate()}>
      New webhook
    </Button>
  );
  return (
    <Card title="Webhooks" note="Signed events that add, replace and delete batches" actions={add}>
      <ErrorNotice error={creation.error} />
      <Loaded query={webhooks}>
        {(all) =>
          all.length ? (
            all.map((webhook) => (
              <Webhook key={webhook.id} table={table} webhook={webhook} onSecret={setMade} />
            ))
          ) : (
            <p className="muted">None.</p>
          )
        }
      </Loaded>
      {made && (
        <Dialog title="Copy the secret now" onClose={() => setMade(undefined)}>
          <p>It is shown only this once. The sender signs each event with it, and posts to this address.</p>
          <Snippet what="the secret" text={made.secret} />
          <Snippet what="the address" text={made.url} />
          <p>
            To try it, put the secret in <code>CUBEMILL_WEBHOOK_SECRET</code> and run:
          </p>
          <Snippet what="the command" text={`cubemill send ${shellWord(made.url)} rows.jsonl --append`} />
          <p>
            Each run adds a batch. Without <code>--append</code>, a run replaces the last batch that came from
            a file of that name.
          </p>
        </Dialog>
      )}
    </Card>
  );
}

/** No table's page shows these, and each can still make its table. */
export function WebhooksWithoutTable({ tables }: { tables: Table[] }) {
  const isAdmin = useMay("admin");
  const webhooks = useQuery(webhooksQuery).data?.filter(({ table }) => !tableNamed(tables, table));
  if (!webhooks?.length) return null;
  return (
    <Card title="Webhooks without a table" note="The next batch that one sends makes its table" flush>
      <DataTable
        short
        label="Webhooks without a table"
        rows={webhooks}
        keyOf={({ id }) => id}
        columns={[
          { title: "Table", cell: ({ table }) => <Clipped>{table}</Clipped> },
          { title: "Made", kind: "number", cell: ({ created_at }) => <Ago time={created_at} /> },
          actionsColumn<Schemas["Webhook"]>(
            ({ id, table }) => isAdmin && <DeleteWebhook id={id} what={`the webhook of ${table}`} />,
          ),
        ]}
      />
    </Card>
  );
}

function DeleteWebhook({ id, what }: { id: string; what: string }) {
  const remove = () => bodyOf(api.DELETE("/v1/webhooks/{webhook}", { params: { path: { webhook: id } } }));
  return (
    <DeleteButton what={what} remove={remove}>
      Its events will be refused from now on, and its log will be gone. No batch is deleted.
    </DeleteButton>
  );
}

type WebhookProps = { webhook: Schemas["Webhook"]; onSecret: (made: WithSecret) => void };

function NewSecret({ webhook, onSecret, close }: WebhookProps & { close: () => void }) {
  const [hasLeaked, setHasLeaked] = useState(false);
  const rotate = () =>
    bodyOf(
      api.POST("/v1/webhooks/{webhook}/rotate", {
        params: { path: { webhook: webhook.id } },
        body: hasLeaked ? { overlap_seconds: 0 } : {},
      }),
    ).then(onSecret);
  const warning =
    webhook.old_secret_expires_at && "The secret before the present one still works, and will stop at once.";
  return (
    <ConfirmDialog title="Replace the secret?" verb="Replace" act={rotate} onClose={close} warning={warning}>
      {hasLeaked
        ? "Every sender will be refused until it has the new secret."
        : "The present secret works for one more day. After that, a sender that lacks the new one is refused."}
      <span className="with-choice">
        <Checkbox
          label="Stop the present secret now, as after a leak"
          checked={hasLeaked}
          onChange={setHasLeaked}
        />
      </span>
    </ConfirmDialog>
  );
}

function Webhook({ table, webhook, onSecret }: WebhookProps & { table: Table }) {
  const { id, url, old_secret_expires_at } = webhook;
  const [asking, setAsking] = useState(false);
  const deliveries = useQuery({
    queryKey: ["webhooks", id, "deliveries"],
    queryFn: () =>
      bodyOf(api.GET("/v1/webhooks/{webhook}/deliveries", { params: { path: { webhook: id } } })),
    refetchInterval: POLL_MS,
  });
  // The log counts only the rows that a batch left visible.
  const besides = table.settings.key?.length ? ", not counting deletions" : "";
  const outcome = ({ changes, detail }: Delivery) => {
    return (
      <>
        {changes.map(({ batch, action, rows }) => (
          <div key={batch}>
            <bdi>{batch}</bdi>: {action === "put" ? plural(rows ?? 0, "row") + besides : "deleted"}
          </div>
        ))}
        {detail && <Message text={detail} table={table.name} />}
      </>
    );
  };
  return (
    <>
      <div className="row wrap">
        <div className="grow address">
          <Snippet what="the address" text={url} />
        </div>
        {useMay("admin") && (
          <>
            <Button icon={RotateCw} kind="quiet" onClick={() => setAsking(true)}>
              New secret
            </Button>
            <DeleteWebhook id={id} what="this webhook" />
          </>
        )}
      </div>
      {asking && <NewSecret webhook={webhook} onSecret={onSecret} close={() => setAsking(false)} />}
      {old_secret_expires_at && (
        <p className="muted">
          The secret before also works until {new Date(old_secret_expires_at).toLocaleString()}.
        </p>
      )}
      <Loaded query={deliveries}>
        {({ items }) =>
          items.length ? (
            <DataTable
              short
              label="Latest deliveries"
              rows={items}
              columns={[
                {
                  title: "State",
                  cell: ({ state }) => <Badge tone={TONES[state]}>{capitalised(state)}</Badge>,
                },
                {
                  title: "What happened",
                  kind: "prose",
                  cell: outcome,
                },
                {
                  title: "Delivery",
                  cell: ({ message_id }) => message_id && <code className="clip">{message_id}</code>,
                },
                { title: "Received", kind: "number", cell: ({ received_at }) => <Ago time={received_at} /> },
              ]}
            />
          ) : (
            <p className="muted">No deliveries yet.</p>
          )
        }
      </Loaded>
    </>
  );
}
