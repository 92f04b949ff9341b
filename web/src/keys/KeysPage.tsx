import { useMutation, useQuery } from "@tanstack/react-query";
import { KeyRound, Plus } from "lucide-react";
import { type FormEvent, useState } from "react";
import { allItems, api, bodyOf } from "../api/client";
import { POLL_MS, sessionQuery } from "../api/queries";
import { type Role, useMay } from "../api/roles";
import type { Schemas } from "../api/types";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { Button } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { DeleteButton, Dialog } from "../ui/Dialog";
import { Checkbox, Select, TextInput } from "../ui/Inputs";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Empty, Loaded } from "../ui/States";
import { revokingWarning } from "./revoking";
import { EMPTY_SCOPE, finished, type ScopeDraft, ScopeForm } from "./ScopeForm";
import { scopeInWords } from "./scopeWords";

const ROLES = [
  ["read", "Read: explore and export"],
  ["write", "Write: also load data and run jobs"],
  ["admin", "Admin: also manage keys and webhooks"],
] as const;

export default function KeysPage() {
  return (
    <Page title="Keys" about="A key signs in here, and goes in the Authorization header of API calls.">
      {useMay("admin") ? (
        <>
          <NewKey />
          <KeyList />
        </>
      ) : (
        <Empty icon={KeyRound} title="Only an admin key can manage keys" />
      )}
    </Page>
  );
}

function KeyList() {
  const keys = useQuery({
    queryKey: ["keys"],
    queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/keys", { params: { query: { cursor } } }))),
    // Which key is the last admin's depends on what other admins do meanwhile.
    refetchInterval: POLL_MS,
  });
  return (
    <Card flush>
      <Loaded query={keys}>
        {(all) =>
          all.length ? (
            <KeyTable keys={all} />
          ) : (
            <Empty icon={KeyRound} title="No keys yet">
              A key that is set as CUBEMILL_API_KEY is not listed here.
            </Empty>
          )
        }
      </Loaded>
    </Card>
  );
}

function NewKey() {
  const isOpen = useQuery(sessionQuery).data?.key_required === false;
  const [name, setName] = useState("");
  const [role, setRole] = useState<Role>(isOpen ? "admin" : "read");
  const [draft, setDraft] = useState<ScopeDraft>();
  const creation = useMutation({
    mutationFn: async () => {
      const scope = role === "read" && draft ? finished(draft) : undefined;
      const key = await bodyOf(api.POST("/v1/keys", { body: { name, role, scope } }));
      // Once the first key exists, the server requires one, even of the user who made it.
      if (isOpen) await api.POST("/v1/session", { headers: { Authorization: `Bearer ${key.secret}` } });
      setName("");
      return key;
    },
  });
  const submit = (event: FormEvent) => {
    event.preventDefault();
    creation.mutate();
  };
  return (
    <Card title="New key">
      {isOpen && (
        <Notice tone="warn">
          This server asks for no key yet. Once you make the first, everyone will need one.
        </Notice>
      )}
      <form className="row wrap" onSubmit={submit}>
        <TextInput
          className="grow name"
          aria-label="Name"
          placeholder="Who or what it is for"
          required
          value={name}
          onChange={setName}
        />
        <Select aria-label="Role" disabled={isOpen} value={role} options={ROLES} onChange={setRole} />
        <Button icon={Plus} kind="primary" type="submit" busy={creation.isPending}>
          Make the key
        </Button>
      </form>
      {role === "read" && (
        <Checkbox
          label="Limit it to some cubes and cells"
          checked={!!draft}
          onChange={(isLimited) => setDraft(isLimited ? EMPTY_SCOPE : undefined)}
        />
      )}
      {role === "read" && draft && <ScopeForm scope={draft} onChange={setDraft} />}
      <ErrorNotice error={creation.error} />
      {creation.data && (
        <Dialog title="Copy the key now" onClose={creation.reset}>
          <p>It is shown only this once.</p>
          <Snippet what="the key" text={creation.data.secret} />
        </Dialog>
      )}
    </Card>
  );
}

function KeyTable({ keys }: { keys: Schemas["Key"][] }) {
  const user = useQuery(sessionQuery).data?.name ?? null;
  return (
    <DataTable
      label="Keys"
      rows={keys}
      keyOf={({ id }) => id}
      columns={[
        { title: "Name", cell: ({ name }) => <Clipped>{name}</Clipped> },
        { title: "Key", cell: ({ hint }) => <code className="muted">{hint}</code> },
        {
          title: "Role",
          cell: ({ role, revoked_at }) => (revoked_at ? <Badge tone="warn">Revoked</Badge> : role),
        },
        {
          title: "Scope",
          kind: "prose",
          cell: ({ scope }) => scope && <span title={JSON.stringify(scope)}>{scopeInWords(scope)}</span>,
        },
        { title: "Made", kind: "number", cell: ({ created_at }) => <Ago time={created_at} /> },
        actionsColumn<Schemas["Key"]>(
          (key) =>
            !key.revoked_at && (
              <DeleteButton
                verb="Revoke"
                what={`the key ${key.name}`}
                warning={revokingWarning(key, keys, user)}
                remove={() => bodyOf(api.DELETE("/v1/keys/{id}", { params: { path: { id: key.id } } }))}
              >
                Whoever uses it will be refused from now on.
              </DeleteButton>
            ),
        ),
      ]}
    />
  );
}
