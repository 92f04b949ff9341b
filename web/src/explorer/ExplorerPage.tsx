import "./explorer.css";
import { hashKey, useMutation, useQuery } from "@tanstack/react-query";
import { Activity, Box, Pencil, RefreshCw, SearchX } from "lucide-react";
import { type ReactNode, useMemo } from "react";
import { Link } from "wouter";
import { navigate, useSearch } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { cubeQuery } from "../api/queries";
import { useMay } from "../api/roles";
import type { Cube } from "../api/types";
import { links, useParameters } from "../app/links";
import { Freshness } from "../cubes/Freshness";
import { StorageLink, StoragePage } from "../cubes/StoragePage";
import { duration, plural } from "../format/units";
import { Ago } from "../ui/Ago";
import { Button, IconButton, LinkButton } from "../ui/Button";
import { DeleteButton } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Empty, Failed, Loaded, Loading } from "../ui/States";
import { Charts } from "./Charts";
import { Export } from "./Export";
import { PivotGrid } from "./PivotGrid";
import { type Pivot, pivotOf } from "./pivot";
import { type Answer, fetchAnswer, pivotQueryOf, TooManyCells } from "./pivotQuery";
import { Shelves } from "./Shelves";
import { Toolbar } from "./Toolbar";
import { BUSY, isWaitingForRoom, useSlice } from "./useSlice";
import { readView, type View, type ViewProps, writeView } from "./view";

const SOURCES: Record<Answer["answered_from"], { name: string; meaning: string }> = {
  cells: { name: "stored cells", meaning: "These figures were worked out ahead of time." },
  state: {
    name: "stored cells, merged,",
    meaning: "Totals that were worked out ahead of time were combined.",
  },
  index: {
    name: "the index",
    meaning: "These figures were worked out just now, without reading the tables.",
  },
  rows: {
    name: "the tables' rows, by a job,",
    meaning: "The cube's own files could not answer, so a job read the tables.",
  },
};

export default function ExplorerPage({ name }: { name: string }) {
  const Built = useParameters().has("storage") ? StoragePage : Explorer;
  return (
    <Loaded query={useQuery(cubeQuery(name))}>
      {(cube) => (cube.version ? <Built cube={cube} /> : <Unbuilt cube={cube} />)}
    </Loaded>
  );
}

function Explorer({ cube }: { cube: Cube }) {
  const search = useSearch();
  const { dimensions, measures } = cube;
  const view = useMemo(
    () => readView(new URLSearchParams(search), { dimensions, measures }),
    [search, dimensions, measures],
  );
  const change = (changes: Partial<View>) => {
    const next = `?${writeView({ ...view, ...changes })}`;
    if (next !== location.search) navigate(next);
  };
  const query = pivotQueryOf(view);
  const slice = useSlice(cube, query, (signal) => fetchAnswer(cube.name, query, signal));
  const pivot = useMemo(() => slice.data && pivotOf(slice.data), [slice.data]);
  const isStale = hashKey([slice.data?.query]) !== hashKey([query]);
  const isWaiting = isWaitingForRoom(slice);
  // The wait may be long, and the figures of another view must not stand under these filters meanwhile.
  const shown = isWaiting && isStale ? undefined : pivot;
  return (
    <Frame
      cube={cube}
      actions={<Export cube={cube.name} pivot={isStale ? undefined : pivot} sort={view.sort} />}
    >
      <Shelves cube={cube} view={view} change={change} />
      {isWaiting && shown && (
        <Notice tone="warn">
          {BUSY} These figures are of version {shown.answer.version}, and the cube is at version{" "}
          {cube.version}.
        </Notice>
      )}
      <div className="card result" aria-busy={slice.isFetching}>
        <Toolbar view={view} change={change} />
        {slice.error instanceof TooManyCells ? (
          <Empty title="Too much to show">{slice.error.message}</Empty>
        ) : slice.error ? (
          <Failed error={slice.error} retry={slice.refetch} />
        ) : shown ? (
          <div className="answer" inert={isStale && !hasAxesOf(shown.answer, view)}>
            <Display pivot={shown} view={view} change={change} />
          </div>
        ) : (
          <Loading>{isWaiting ? BUSY : undefined}</Loading>
        )}
      </div>
      <footer className="row wrap caption provenance">
        {shown && <Provenance answer={shown.answer} />}
        <span className="push">
          <StorageLink cube={cube} />
          {cube.built_at && (
            <>
              {" · "}Built <Ago time={cube.built_at} />
            </>
          )}
        </span>
      </footer>
    </Frame>
  );
}

/** The last answer stays up while the next one loads. A click on it would be misread if the axes have changed. */
function hasAxesOf({ query }: Answer, view: View): boolean {
  const begins = (names: string[], all: string[]) => names.every((name, position) => name === all[position]);
  return begins(query.rows, view.rows.dimensions) && begins(query.columns, view.columns.dimensions);
}

function Display({ pivot, view, change }: ViewProps & { pivot: Pivot }) {
  const isFiltered = Object.keys(view.where).length > 0;
  const hasAxes = pivot.answer.query.request.by?.length;
  if (hasAxes ? !pivot.rows.children.size && !pivot.columns.children.size : !pivot.answer.rows.length) {
    return (
      <Empty
        icon={SearchX}
        title="No data"
        action={isFiltered && <Button onClick={() => change({ where: {} })}>Clear the filters</Button>}
      >
        {isFiltered ? "No rows pass all of these filters." : "This cube has no cells to show here."}
      </Empty>
    );
  }
  const Shown = view.display === "table" ? PivotGrid : Charts;
  return <Shown pivot={pivot} view={view} change={change} />;
}

function Provenance({ answer }: { answer: Answer }) {
  const { top, by } = answer.query.request;
  const source = SOURCES[answer.answered_from];
  const parts = [
    `Version ${answer.version}`,
    plural(answer.rows.length, "cell"),
    `Answered from ${source.name} in ${duration(answer.seconds)}`,
    top &&
      `${top.descending ? "Top" : "Bottom"} ${top.count} of ${by?.[0]} by total ${top.measure}; “All” includes the rest`,
  ];
  return (
    <span role="status" title={`${source.meaning} Every source is exact.`}>
      {parts.filter(Boolean).join(" · ")}
    </span>
  );
}

function Unbuilt({ cube }: { cube: Cube }) {
  const job = cube.last_job && <LinkButton href={links.job(cube.last_job)}>See the job</LinkButton>;
  return (
    <Frame cube={cube}>
      <Card>
        <Empty
          icon={Box}
          title={cube.error ? "This cube has not been built" : "Building the first version"}
          action={job}
        >
          {!cube.error && "It opens here as soon as it is ready."}
        </Empty>
      </Card>
    </Frame>
  );
}

function Frame({ cube, actions, children }: { cube: Cube; actions?: ReactNode; children: ReactNode }) {
  const params = { path: { cube: cube.name } };
  const rebuild = useMutation({
    mutationFn: () => bodyOf(api.POST("/v1/cubes/{cube}/refresh", { params, body: { full: true } })),
  });
  const remove = () => bodyOf(api.DELETE("/v1/cubes/{cube}", { params })).then(() => navigate("/"));
  const all = (
    <>
      {cube.last_job && (
        <IconButton
          icon={Activity}
          label="Last job"
          onClick={() => navigate(links.job(cube.last_job ?? ""))}
        />
      )}
      {useMay("write") && (
        <>
          <IconButton
            icon={RefreshCw}
            label="Rebuild"
            busy={rebuild.isPending}
            onClick={() => rebuild.mutate()}
          />
          <IconButton
            icon={Pencil}
            label="Edit the definition"
            onClick={() => navigate(links.builder({ cube: cube.name }))}
          />
          <DeleteButton what={`the cube ${cube.name}`} remove={remove}>
            Its definition and cells will be gone. Its tables stay.
          </DeleteButton>
        </>
      )}
      {actions}
    </>
  );
  return (
    <Page
      fills
      title={cube.name}
      parent={{ title: "Cubes", href: "/" }}
      status={<Freshness cube={cube} />}
      actions={all}
    >
      <ErrorNotice error={rebuild.error} />
      {cube.error && (
        <Notice
          tone="warn"
          action={cube.last_job && <Link href={links.job(cube.last_job)}>See the job</Link>}
        >
          {cube.error}
        </Notice>
      )}
      {children}
    </Page>
  );
}
