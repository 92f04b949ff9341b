import "./explorer.css";
import { hashKey, useQuery } from "@tanstack/react-query";
import { Box } from "lucide-react";
import { useMemo } from "react";
import { navigate, useSearch } from "wouter/use-browser-location";
import { cubeQuery } from "../api/queries";
import { useScope } from "../api/roles";
import type { Cube } from "../api/types";
import { links, useParameters } from "../app/links";
import { StoragePage } from "../cubes/StoragePage";
import { LinkButton } from "../ui/Button";
import { Notice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { Empty, Failed, Loaded, Loading } from "../ui/States";
import { ViewsMenu } from "../views/ViewsMenu";
import { CellRows } from "./CellRows";
import { CohortTable } from "./CohortTable";
import { type CohortQuery, cohortQueryOf, savedCohorts } from "./cohorts";
import { Display } from "./Display";
import { Explain } from "./Explain";
import { Export } from "./Export";
import { Frame } from "./Frame";
import { Provenance } from "./Provenance";
import { pivotOf } from "./pivot";
import {
  type Answer,
  fetchAnswer,
  type PivotQuery,
  pivotQueryOf,
  savedSlice,
  TooManyCells,
} from "./pivotQuery";
import { withSortInPlace } from "./ranking";
import { SavedName } from "./SavedName";
import { Shelves } from "./Shelves";
import { StaleLink } from "./StaleLink";
import { Toolbar } from "./Toolbar";
import { useKeptFocus } from "./useKeptFocus";
import { BUSY, isWaitingForRoom, useSlice } from "./useSlice";
import { readView, searchToSave, type View, writeView } from "./view";

export default function ExplorerPage({ name }: { name: string }) {
  const scope = useScope();
  const Built = useParameters().has("storage") && !scope ? StoragePage : CheckedExplorer;
  return (
    <Loaded query={useQuery(cubeQuery(name))}>
      {(cube) => (cube.version ? <Built cube={cube} /> : <Unbuilt cube={cube} />)}
    </Loaded>
  );
}

function CheckedExplorer({ cube }: { cube: Cube }) {
  return (
    <StaleLink cube={cube}>
      <Explorer cube={cube} />
    </StaleLink>
  );
}

type AnyAnswer = Answer<PivotQuery | CohortQuery>;

const isOfPivot = (answer: AnyAnswer): answer is Answer => "rows" in answer.query;

function Explorer({ cube }: { cube: Cube }) {
  const search = useSearch();
  const { dimensions, measures, details, shares, time } = cube;
  const shape = useMemo(
    () => ({ dimensions, measures, details, shares, time }),
    [dimensions, measures, details, shares, time],
  );
  const view = useMemo(() => readView(new URLSearchParams(search), shape), [search, shape]);
  const change = (changes: Partial<View>) => {
    const next = `?${writeView(withSortInPlace(view, { ...view, ...changes }))}`;
    if (next !== location.search) navigate(next);
  };
  // Where there are no cohorts to ask for, the pivot says that the range has no data.
  const query = (view.display === "cohorts" && cohortQueryOf(view, cube)) || pivotQueryOf(view, cube);
  const slice = useSlice(cube, query, (signal) => fetchAnswer(cube.name, query, signal));
  const answer = slice.data ?? slice.kept;
  const pivot = useMemo(
    () => (answer && isOfPivot(answer) ? pivotOf(answer, shape) : undefined),
    [answer, shape],
  );
  const result = useKeptFocus<HTMLDivElement>(".answer [tabindex='0'], .state button");
  const isStale = hashKey([answer?.query]) !== hashKey([query]);
  const isWaiting = isWaitingForRoom(slice);
  const isOtherKind = !!pivot !== "rows" in query;
  // The wait may be long, and the figures of another view must not stand under these filters meanwhile.
  const shown = isStale && (isWaiting || isOtherKind) ? undefined : answer;
  const actions = (
    <>
      <Explain cube={cube} view={view} change={change} answer={isStale ? undefined : pivot?.answer} />
      <ViewsMenu
        cube={cube.name}
        saved={view.saved}
        search={searchToSave(view)}
        slice={
          view.display === "cohorts"
            ? savedCohorts(view, cube)
            : savedSlice(pivotQueryOf(view, cube), view.sort)
        }
        onSaved={(saved) => change({ saved })}
      />
      <Export cube={cube} view={view} answer={isStale ? undefined : shown} pivot={pivot} />
    </>
  );
  return (
    <Frame cube={cube} status={<SavedName cube={cube} view={view} />} actions={actions}>
      <Shelves cube={cube} view={view} change={change} />
      {(isWaiting || slice.error) && shown && (
        <Notice tone="warn">
          {slice.error?.message ?? BUSY} These figures are of version {shown.version}, and the cube is at
          version {cube.version}.
        </Notice>
      )}
      <div ref={result} tabIndex={-1} className="card result" aria-busy={slice.isFetching}>
        <Toolbar cube={cube} view={view} change={change} />
        {slice.error instanceof TooManyCells ? (
          <Empty title="Too much to show">{slice.error.message}</Empty>
        ) : slice.error && !shown ? (
          <Failed error={slice.error} retry={slice.refetch} />
        ) : !shown ? (
          <Loading>{isWaiting ? BUSY : undefined}</Loading>
        ) : pivot ? (
          <div className="answer" inert={isStale && !hasAxesOf(pivot.answer, view)}>
            <Display cube={cube} pivot={pivot} view={view} change={change} />
          </div>
        ) : (
          <div className="answer">
            <CohortTable
              cube={cube}
              query={shown.query as CohortQuery}
              rows={shown.rows}
              counts={view.counts}
            />
          </div>
        )}
      </div>
      <Provenance cube={cube} answer={shown} pivot={pivot} />
      {view.rowsOf && shown && (
        <CellRows
          key={hashKey([view.rowsOf])}
          cube={cube}
          where={view.rowsOf}
          asOf={view.asOf}
          version={shown.version}
          onClose={() => change({ rowsOf: undefined })}
        />
      )}
    </Frame>
  );
}

/** The last answer stays up while the next one loads. A click on it would be misread if the axes have changed. */
function hasAxesOf({ query }: Answer, view: View): boolean {
  const begins = (names: string[], all: string[]) => names.every((name, position) => name === all[position]);
  return begins(query.rows, view.rows.dimensions) && begins(query.columns, view.columns.dimensions);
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
