import { keepPreviousData, useMutation, useQuery } from "@tanstack/react-query";
import { Box, Play } from "lucide-react";
import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { ApiError, api, bodyOf, hasStatus } from "../api/client";
import { cubesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import type { Request, Table } from "../api/types";
import { links } from "../app/links";
import { unusedName } from "../format/quoting";
import { Button } from "../ui/Button";
import { TextInput } from "../ui/Inputs";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { useDebounced } from "../ui/useDebounced";
import { ConflictDialog } from "./ConflictDialog";
import { draftOf, faultIn, specOf } from "./draft";
import { type Editor, useEditor } from "./editor";
import { startingDraft } from "./guesses";
import { ModeSwitch } from "./ModeSwitch";
import { PlanCard, type Use } from "./PlanCard";
import { SpecForm } from "./SpecForm";
import { SqlEditor } from "./SqlEditor";
import { sqlOf } from "./sqlOf";
import { Tuning } from "./Tuning";

export type Start = {
  address: string;
  table: Table;
  cube: string;
  request?: Request;
  etag?: string | null;
  inSql: boolean;
};

function startingEditor({ table, cube, request, etag, inSql }: Start): Editor {
  const sql = request && "sql" in request ? request.sql : undefined;
  return {
    mode: sql !== undefined || (inSql && !request) ? "sql" : "form",
    draft: request && "from" in request ? draftOf(request) : startingDraft(table),
    sql,
    options: request?.options ?? {},
    name: cube || undefined,
    etag,
  };
}

/** With no tag, the cube must be new. */
type Target = { cube: string; etag?: string | null };

function define({ cube, etag }: Target, body: Request) {
  const header = etag ? { "If-Match": etag } : { "If-None-Match": "*" };
  return api.PUT("/v1/cubes/{cube}", { params: { path: { cube }, header }, body });
}

type Props = { tables: Table[]; start: Start; onRestart: () => void };

export function Builder({ tables, start, onRestart }: Props) {
  const { editor, isChanged, isRestored, change, forget } = useEditor(start.address, () =>
    startingEditor(start),
  );
  const { mode, draft, options } = editor;
  const existing = useQuery({ ...cubesQuery, refetchInterval: false });
  const cubes = existing.data;
  const name = editor.name ?? unusedName(draft.from, cubes?.map((cube) => cube.name) ?? []);
  const cube = name.trim();
  const namesake = cubes?.find((each) => each.name === cube);

  const draftInSql = sqlOf(draft, tables);
  const sql = editor.sql ?? draftInSql;
  const request: Request = { ...(mode === "sql" ? { sql } : specOf(draft)), options };
  const written = JSON.stringify(request);
  const debounced = useDebounced(written, 300);
  const [chosenUse, setUse] = useState<Use>();
  // Not all SQL defines a cube.
  const use = chosenUse ?? (mode === "form" || start.cube ? "cube" : "once");
  const params = { query: { as_cube: use === "cube" } };
  const plan = useQuery({
    queryKey: ["plans", use, debounced],
    queryFn: ({ signal }) => bodyOf(api.POST("/v1/plans", { params, body: JSON.parse(debounced), signal })),
    placeholderData: keepPreviousData,
  });
  const run = useMutation({
    mutationFn: (target?: Target) =>
      bodyOf(target ? define(target, request) : api.POST("/v1/jobs", { body: request })),
    onSuccess: ({ id }, target) => {
      if (target) {
        // The draft has become the cube, so that is what Back should open.
        forget();
        navigate(links.builder({ cube: target.cube }), { replace: true });
      }
      navigate(links.job(id));
    },
  });
  const discard = () => {
    forget();
    onRestart();
  };

  const fault = mode === "form" ? faultIn(draft) : undefined;
  const error = fault ? new Error(fault) : plan.error;
  const conflict = hasStatus(run.error, 412) ? run.variables?.cube : undefined;
  const isBlocked = !useMay("write") || !!fault;
  const needsCube =
    mode === "form" && draft.measures.some(({ definition }) => definition.of || definition.over_time);
  // While a build is being started, the cube of this name may be the new one.
  const replaces = namesake && (cube === start.cube || run.isIdle || run.isError);
  const actions = (
    <>
      <Button
        icon={Play}
        disabled={isBlocked || needsCube || run.isPending}
        title={needsCube ? "Measures over time need a cube" : undefined}
        onClick={() => run.mutate(undefined)}
      >
        Run once
      </Button>
      <span className="muted">or keep it fresh as</span>
      <TextInput
        aria-label="Name of the cube"
        placeholder="Name"
        dir="auto"
        value={name}
        onChange={(name) => change({ name })}
      />
      <Button
        icon={Box}
        kind="primary"
        disabled={isBlocked || !cubes || !cube || run.isPending}
        onClick={() => run.mutate({ cube, etag: cube === start.cube ? editor.etag : namesake?.etag })}
      >
        {replaces ? "Replace the cube" : "Build the cube"}
      </Button>
    </>
  );
  const modes = (
    <ModeSwitch
      editor={editor}
      isGuess={!start.request && !isChanged}
      onChange={(mode) => change({ mode })}
    />
  );
  return (
    <Page title={start.cube ? `Edit ${start.cube}` : "New cube or query"} status={modes} actions={actions}>
      {conflict !== undefined ? (
        <ConflictDialog
          cube={conflict}
          onReplace={(etag) => run.mutate({ cube: conflict, etag })}
          onTakeTheirs={() => {
            discard();
            navigate(links.builder({ cube: conflict }), { replace: true });
          }}
          onClose={run.reset}
        />
      ) : (
        <ErrorNotice error={run.error} />
      )}
      {!cubes && <ErrorNotice error={existing.error} />}
      {isRestored && (
        <Notice tone="plain" action={<Button onClick={discard}>Discard the draft</Button>}>
          This is the draft that you left here. It has not been built.
          {editor.etag !== start.etag && " The cube's definition has changed since."}
        </Notice>
      )}
      {replaces && cube !== start.cube && (
        <Notice tone="warn">There is already a cube of this name. Building replaces its definition.</Notice>
      )}
      <div className="columns builder">
        <div className="stack">
          {mode === "form" ? (
            <SpecForm draft={draft} tables={tables} onChange={(draft) => change({ draft, sql: undefined })} />
          ) : (
            <SqlEditor
              initial={sql}
              tables={tables}
              problem={written === debounced && error instanceof ApiError ? error.problem : undefined}
              onChange={(text) => change({ sql: text === draftInSql ? undefined : text })}
            />
          )}
          <Tuning options={options} onChange={(options) => change({ options })} />
        </div>
        <PlanCard plan={plan.data} error={error} use={use} onUse={setUse} />
      </div>
    </Page>
  );
}
