import "../builder/builder.css";
import "./sql.css";
import { useMutation, useQuery } from "@tanstack/react-query";
import { Play, Square } from "lucide-react";
import { type KeyboardEvent, type SyntheticEvent, useEffect, useRef, useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { ApiError, api, bodyOf } from "../api/client";
import { cubesQuery, tablesQuery } from "../api/queries";
import { useScope } from "../api/roles";
import type { Schemas, Table } from "../api/types";
import { useParameters } from "../app/links";
import { SqlEditor } from "../builder/SqlEditor";
import { Button } from "../ui/Button";
import { Checkbox } from "../ui/Inputs";
import { AddMenu } from "../ui/Menu";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { type Answered, Result, Route } from "./Answer";
import { Connection } from "./Connection";
import { cubeExample, tableExample } from "./examples";

const NO_TABLES: Table[] = [];
/** Servers refuse an address that is much longer. */
const LONGEST_SEARCH = 6000;

/** The address keeps the last statement that ran. Opening it runs nothing, since a statement may start a job. */
export default function SqlPage() {
  const isScoped = !!useScope();
  const tables = useQuery({ ...tablesQuery, enabled: !isScoped }).data ?? NO_TABLES;
  const cubes = useQuery({ ...cubesQuery, refetchInterval: false }).data ?? [];
  const [sql, setSql] = useState(useParameters().get("sql") ?? "");
  const [editor, setEditor] = useState(0);
  const [route, setRoute] = useState(true);
  const running = useRef<AbortController>(null);
  // The server cancels a statement whose caller has gone.
  useEffect(() => () => running.current?.abort(), []);
  const query = useMutation({
    mutationFn: async (body: Schemas["SqlRequest"]): Promise<Answered> => {
      running.current = new AbortController();
      const started = performance.now();
      const page = await bodyOf(api.POST("/v1/query", { body, signal: running.current.signal }));
      return { body, page: page as Schemas["QueryPage"], seconds: (performance.now() - started) / 1000 };
    },
  });
  const run = (event: SyntheticEvent) => {
    event.preventDefault();
    event.stopPropagation();
    if (query.isPending || !sql.trim()) return;
    const search = `?${new URLSearchParams({ sql })}`;
    navigate(search.length > LONGEST_SEARCH ? "/sql" : search, { replace: true });
    query.mutate(route ? { sql } : { sql, options: { route } });
  };
  const runOnShortcut = (event: KeyboardEvent) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run(event);
  };
  const example = (name: string, note: string, text: string) => ({
    name,
    note,
    choose: () => {
      setSql(text);
      setEditor(editor + 1);
    },
  });
  const examples = [
    ...cubes.map((cube) => example(cube.name, "cube", cubeExample(cube))),
    ...tables.map(({ name }) => example(name, "table", tableExample(name))),
  ];
  const problem =
    query.error instanceof ApiError && query.variables?.sql === sql ? query.error.problem : undefined;
  return (
    <Page
      title="SQL"
      about={
        isScoped
          ? "Your key reads its cubes as cubes.NAME, and their measures with MEASURE()."
          : "A query is answered from a fresh cube whenever that gives the same result. Otherwise it runs as a job."
      }
    >
      <div className="stack sql-page">
        <form className="stack" onSubmit={run} onKeyDownCapture={runOnShortcut}>
          <SqlEditor key={editor} initial={sql} tables={tables} problem={problem} onChange={setSql} />
          <div className="row wrap">
            <Button icon={Play} kind="primary" type="submit" busy={query.isPending} disabled={!sql.trim()}>
              Run
            </Button>
            {query.isPending && (
              <Button icon={Square} onClick={() => running.current?.abort()}>
                Cancel
              </Button>
            )}
            <span className="caption">Ctrl+Enter</span>
            <span className="push" />
            {!isScoped && <Checkbox label="Use cubes" checked={route} onChange={setRoute} />}
            <AddMenu labelled label="Start from an example" choices={examples} />
          </div>
        </form>
        {query.error?.name === "AbortError" ? (
          <Notice tone="plain">The query was cancelled.</Notice>
        ) : (
          <ErrorNotice error={query.error} />
        )}
        {query.data && (
          <>
            <Route {...query.data} />
            <Result {...query.data} />
          </>
        )}
        <Connection />
      </div>
    </Page>
  );
}
