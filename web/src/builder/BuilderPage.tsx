import "./builder.css";
import { keepPreviousData, type UseQueryResult, useMutation, useQuery } from "@tanstack/react-query";
import { Box, Code, ListChecks, Play, Table2 } from "lucide-react";
import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { ApiError, api, bodyOf } from "../api/client";
import { cubeQuery, cubesQuery, jobQuery, tablesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import { tableNamed } from "../api/tables";
import type { Request, Table } from "../api/types";
import { links, useParameters } from "../app/links";
import { sqlName, unusedName } from "../format/quoting";
import { PlanDetails } from "../plans/PlanDetails";
import { StageGraph } from "../plans/StageGraph";
import { Button, LinkButton } from "../ui/Button";
import { Segmented, TextInput } from "../ui/Inputs";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Empty, Loaded, Loading } from "../ui/States";
import { useDebounced } from "../ui/useDebounced";
import { draftOf, repeatedMeasure, specOf, startingDraft } from "./draft";
import { SpecForm } from "./SpecForm";
import { SqlEditor } from "./SqlEditor";
import { type Options, Tuning } from "./Tuning";

const USES = [
  ["cube", "A cube"],
  ["once", "One run"],
] as const;

const MODES = [
  ["form", "Form", ListChecks],
  ["sql", "SQL", Code],
] as const;

export default function BuilderPage() {
  const parameters = useParameters();
  const [cube, job] = [parameters.get("cube") ?? "", parameters.get("job") ?? ""];
  const fromCube = useQuery({ ...cubeQuery(cube), enabled: !!cube, refetchInterval: false });
  const fromJob = useQuery({ ...jobQuery(job), enabled: !!job });
  const origin = cube ? uncached(fromCube) : job ? fromJob : undefined;
  const builder = (tables: Table[], request?: unknown) => {
    const table =
      tableNamed(tables, parameters.get("table") ?? "") ?? tables.toSorted((a, b) => b.rows - a.rows)[0];
    if (!table) return <NoTables />;
    const start = { table, cube, request: request as Request | undefined, sql: parameters.has("sql") };
    return <Builder key={String(parameters)} tables={tables} start={start} />;
  };
  return (
    <Loaded query={uncached(useQuery(tablesQuery))}>
      {(tables) =>
        origin ? (
          <Loaded<{ request: unknown }> query={origin}>{({ request }) => builder(tables, request)}</Loaded>
        ) : (
          builder(tables)
        )
      }
    </Loaded>
  );
}

/** The form reads its starting point once, so what an earlier page left in the cache will not do. */
function uncached<T>({ data, error, refetch, isFetchedAfterMount }: UseQueryResult<T>) {
  return { data: isFetchedAfterMount ? data : undefined, error, refetch };
}

type Start = { table: Table; cube: string; request?: Request; sql: boolean };

function Builder({ tables, start }: { tables: Table[]; start: Start }) {
  const given = start.request;
  const [mode, setMode] = useState<"form" | "sql">(start.sql || (given && "sql" in given) ? "sql" : "form");
  const [draft, setDraft] = useState(() =>
    given && "from" in given ? draftOf(given) : startingDraft(start.table),
  );
  const [sql, setSql] = useState(given && "sql" in given ? given.sql : startingSql(start.table));
  const [options, setOptions] = useState<Options>(given?.options ?? {});
  const [typedName, setName] = useState(start.cube || undefined);
  const existing = useQuery({ ...cubesQuery, refetchInterval: false });
  const cubes = existing.data?.map((cube) => cube.name);
  const name = typedName ?? unusedName(draft.from, cubes ?? []);

  const request: Request = { ...(mode === "sql" ? { sql } : specOf(draft)), options };
  const written = JSON.stringify(request);
  const debounced = useDebounced(written, 300);
  const [chosenUse, setUse] = useState<(typeof USES)[number][0]>();
  // Not all SQL defines a cube.
  const use = chosenUse ?? (mode === "form" || start.cube ? "cube" : "once");
  const params = { query: { as_cube: use === "cube" } };
  const plan = useQuery({
    queryKey: ["plans", use, debounced],
    queryFn: ({ signal }) => bodyOf(api.POST("/v1/plans", { params, body: JSON.parse(debounced), signal })),
    placeholderData: keepPreviousData,
  });
  const run = useMutation({
    mutationFn: (cube?: string) =>
      bodyOf(
        cube
          ? api.PUT("/v1/cubes/{cube}", { params: { path: { cube } }, body: request })
          : api.POST("/v1/jobs", { body: request }),
      ),
    onSuccess: ({ id }) => navigate(links.job(id)),
  });

  const repeated = mode === "form" ? repeatedMeasure(draft) : undefined;
  const error =
    repeated === undefined ? plan.error : new Error(`Two measures are called “${repeated}”. Rename one.`);
  const isBlocked = !useMay("write") || repeated !== undefined || run.isPending;
  const needsCube =
    mode === "form" && draft.measures.some(({ definition }) => definition.of || definition.over_time);
  // While a build is being started, the cube of this name may be the new one.
  const replaces = cubes?.includes(name.trim()) && (run.isIdle || run.isError);
  const actions = (
    <>
      <Button
        icon={Play}
        disabled={isBlocked || needsCube}
        title={needsCube ? "Measures over time need a cube" : undefined}
        onClick={() => run.mutate(undefined)}
      >
        Run once
      </Button>
      <span className="muted">or keep it fresh as</span>
      <TextInput aria-label="Name of the cube" placeholder="Name" value={name} onChange={setName} />
      <Button
        icon={Box}
        kind="primary"
        disabled={isBlocked || !cubes || !name.trim()}
        onClick={() => run.mutate(name.trim())}
      >
        {replaces ? "Replace the cube" : "Build the cube"}
      </Button>
    </>
  );
  return (
    <Page
      title={start.cube ? `Edit ${start.cube}` : "New cube or query"}
      status={<Segmented label="Write as" value={mode} options={MODES} onChange={setMode} />}
      actions={actions}
    >
      {run.error?.message !== error?.message && <ErrorNotice error={run.error} />}
      {!cubes && <ErrorNotice error={existing.error} />}
      {replaces && name.trim() !== start.cube && (
        <Notice tone="warn">There is already a cube of this name. Building replaces its definition.</Notice>
      )}
      <div className="columns">
        <div className="stack">
          {mode === "form" ? (
            <SpecForm draft={draft} tables={tables} onChange={setDraft} />
          ) : (
            <SqlEditor
              initial={sql}
              tables={tables}
              problem={written === debounced && error instanceof ApiError ? error.problem : undefined}
              onChange={setSql}
            />
          )}
          <Tuning options={options} onChange={setOptions} />
        </div>
        <Card
          title="Plan"
          note="Nothing has run yet"
          actions={<Segmented label="Plan for" value={use} options={USES} onChange={setUse} />}
        >
          {error ? (
            <ErrorNotice error={error} />
          ) : plan.data ? (
            <>
              <PlanDetails plan={plan.data} />
              <details>
                <summary>Stages</summary>
                <StageGraph plan={plan.data} />
              </details>
            </>
          ) : (
            <Loading>Planning…</Loading>
          )}
        </Card>
      </div>
    </Page>
  );
}

function startingSql({ name, columns }: Table): string {
  const texts = columns.filter(({ type }) => type === "VARCHAR");
  const keys = (texts.length ? texts : columns)
    .slice(0, 2)
    .map((column) => sqlName(column.name))
    .join(", ");
  return `SELECT ${keys}, count(*) AS total\nFROM ${sqlName(name)}\nGROUP BY CUBE (${keys})`;
}

function NoTables() {
  return (
    <Page title="New cube or query">
      <Card>
        <Empty
          icon={Table2}
          title="No tables yet"
          action={
            <LinkButton kind="primary" href="/tables">
              Upload a file
            </LinkButton>
          }
        >
          A cube is built from a table.
        </Empty>
      </Card>
    </Page>
  );
}
