import "./builder.css";
import { type UseQueryResult, useQuery } from "@tanstack/react-query";
import { Table2 } from "lucide-react";
import { useState } from "react";
import { cubeQuery, jobQuery, tablesQuery } from "../api/queries";
import { tableNamed } from "../api/tables";
import type { Request, Table } from "../api/types";
import { useParameters } from "../app/links";
import { LinkButton } from "../ui/Button";
import { Card, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";
import { Builder } from "./Builder";

type Origin = { request: unknown; etag?: string | null; tables?: string[] };

export default function BuilderPage() {
  const parameters = useParameters();
  const [restarts, setRestarts] = useState(0);
  return (
    <Loader
      key={`${restarts} ${parameters}`}
      parameters={parameters}
      onRestart={() => setRestarts(restarts + 1)}
    />
  );
}

function Loader({ parameters, onRestart }: { parameters: URLSearchParams; onRestart: () => void }) {
  const [cube, job] = [parameters.get("cube") ?? "", parameters.get("job") ?? ""];
  // Were the cube read again after another user had deleted it, the form would give way to an error.
  const once = { refetchInterval: false, refetchOnWindowFocus: false, refetchOnReconnect: false } as const;
  const fromCube = useQuery({ ...cubeQuery(cube), enabled: !!cube, ...once });
  const fromJob = useQuery({ ...jobQuery(job), enabled: !!job });
  const origin = cube ? uncached(fromCube) : job ? fromJob : undefined;
  const builder = (tables: Table[], from?: Origin) => {
    const table =
      tableNamed(tables, parameters.get("table") ?? from?.tables?.[0] ?? "") ??
      tables.toSorted((a, b) => b.rows - a.rows)[0];
    if (!table) return <NoTables />;
    const start = {
      address: String(parameters),
      table,
      cube,
      request: from?.request as Request | undefined,
      etag: from?.etag,
      inSql: parameters.has("sql"),
    };
    return <Builder tables={tables} start={start} onRestart={onRestart} />;
  };
  return (
    <Loaded query={uncached(useQuery(tablesQuery))}>
      {(tables) =>
        origin ? <Loaded<Origin> query={origin}>{(from) => builder(tables, from)}</Loaded> : builder(tables)
      }
    </Loaded>
  );
}

/** The form reads its starting point once, so what an earlier page left in the cache will not do. */
function uncached<T>({ data, error, refetch, isFetchedAfterMount }: UseQueryResult<T>) {
  return { data: isFetchedAfterMount ? data : undefined, error, refetch };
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
