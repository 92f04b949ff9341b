import { useMutation, useQuery } from "@tanstack/react-query";
import { Plus, RotateCw } from "lucide-react";
import { allItems, api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import { useMay } from "../api/roles";
import { isSameTable } from "../api/tables";
import type { Schemas } from "../api/types";
import { shellWord } from "../format/quoting";
import { capitalised, plural } from "../format/units";
import { Ago } from "../ui/Ago";
import { Badge, type Tone } from "../ui/Badge";
import { Button } from "../ui/Button";
import { DataTable } from "../ui/DataTable";
import { DeleteButton, Dialog } from "../ui/Dialog";
import { ErrorNotice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Loaded } from "../ui/States";

type Delivery = Schemas["Delivery"];

const TONES: Record<Delivery["state"], Tone> = {
  applied: "good",
  duplicate: "plain",
  ignored: "plain",
  refused: "warn",
  failed: "bad",
};

export function Webhooks({ table }: { table: string }) {
  const isAdmin = useMay("admin");
  const webhooks = useQuery({
    queryKey: ["webhooks"],
    queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/webhooks", { params: { query: { cursor } } }))),
    select: (all) => all.filter((webhook) => isSameTable(webhook.table, table)),
  });
  const secret = useMutation({
    mutationFn: (webhook?: string) =>
      bodyOf(
        webhook
          ? api.POST("/v1/webhooks/{webhook}/rotate", { params: { path: { webhook } } })
          : api.POST("/v1/webhooks", { body: { table } }),
      ),
  });
  const add = isAdmin && (
    <Button icon={Plus} busy={secret.isPending} onClick={() => secret.mutate(undefined)}>
      New webhook
    </Button>
  );
  return (
    <Card title="Webhooks" note="Signed events that add, replace and delete batches" actions={add}>
      <ErrorNotice error={secret.error} />
      <Loaded query={webhooks}>
        {(all) =>
          all.length ? (
            all.map((webhook) => (
              <Webhook
                key={webhook.id}
                webhook={webhook}
                busy={secret.isPending}
                rotate={() => secret.mutate(webhook.id)}
              />
            ))
          ) : (
            <p className="muted">None.</p>
          )
        }
      </Loaded>
      {secret.data && (
        <Dialog title="Copy the secret now" onClose={secret.reset}>
          <p>It is shown only this once. The sender signs each event with it, and posts to this address.</p>
          <Snippet what="the secret" text={secret.data.secret} />
          <Snippet what="the address" text={secret.data.url} />
          <p>
            To try it, put the secret in <code>CUBEMILL_WEBHOOK_SECRET</code> and run:
          </p>
          <Snippet what="the command" text={`cubemill send ${shellWord(secret.data.url)} rows.jsonl`} />
        </Dialog>
      )}
    </Card>
  );
}

function Webhook({
  webhook: { id, url, old_secret_expires_at },
  busy,
  rotate,
}: {
  webhook: Schemas["Webhook"];
  busy: boolean;
  rotate: () => void;
}) {
  const path = { webhook: id };
  const deliveries = useQuery({
    queryKey: ["webhooks", id, "deliveries"],
    queryFn: () => bodyOf(api.GET("/v1/webhooks/{webhook}/deliveries", { params: { path } })),
    refetchInterval: POLL_MS,
  });
  const changes = ({ changes }: Delivery) =>
    changes.map(({ batch, action, rows }) =>
      action === "put" ? `${batch}: ${plural(rows ?? 0, "row")}` : `${batch}: deleted`,
    );
  return (
    <>
      <div className="row">
        <div className="grow">
          <Snippet what="the address" text={url} />
        </div>
        {useMay("admin") && (
          <>
            <Button icon={RotateCw} kind="quiet" disabled={busy} onClick={rotate}>
              New secret
            </Button>
            <DeleteButton
              what="this webhook"
              remove={() => bodyOf(api.DELETE("/v1/webhooks/{webhook}", { params: { path } }))}
            >
              Its events will be refused from now on, and its log will be gone. The table keeps its batches.
            </DeleteButton>
          </>
        )}
      </div>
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
                  title: "Delivery",
                  cell: ({ message_id }) => message_id && <code className="clip">{message_id}</code>,
                },
                {
                  title: "State",
                  cell: ({ state }) => <Badge tone={TONES[state]}>{capitalised(state)}</Badge>,
                },
                {
                  title: "What happened",
                  kind: "prose",
                  cell: (each) => [...changes(each), each.detail].filter(Boolean).join("; ") || null,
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
