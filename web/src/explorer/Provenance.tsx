import { useScope } from "../api/roles";
import type { Cube, SliceRequest } from "../api/types";
import { StorageLink } from "../cubes/StoragePage";
import { duration, plural } from "../format/units";
import { filtersInWords } from "../keys/scopeWords";
import { Ago } from "../ui/Ago";
import type { Pivot } from "./pivot";
import type { Answer } from "./pivotQuery";
import { topInWords } from "./ranking";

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

type Answered = Answer<{ request: SliceRequest }>;

export function Provenance({ cube, answer, pivot }: { cube: Cube; answer?: Answered; pivot?: Pivot }) {
  const scope = useScope();
  return (
    <footer className="row wrap caption provenance">
      {answer && <Source answer={answer} pivot={pivot} />}
      {answer && !cube.fresh && <span>· Stale: later changes are not in these figures</span>}
      <span className="push">
        {scope ? (
          `Your key sees ${filtersInWords(scope) ? `only the rows where ${filtersInWords(scope)}` : "all rows"}`
        ) : (
          <StorageLink cube={cube} />
        )}
        {cube.built_at && (
          <>
            {" · "}Built <Ago time={cube.built_at} />
          </>
        )}
      </span>
    </footer>
  );
}

function Source({ answer, pivot }: { answer: Answered; pivot?: Pivot }) {
  const { by, having } = answer.query.request;
  const source = SOURCES[answer.answered_from];
  const parts = [
    `Version ${answer.version}`,
    plural(answer.rows.length, "cell"),
    `Answered from ${source.name} in ${duration(answer.seconds)}`,
    pivot && topInWords(pivot),
    having && by?.length && "A filter on a measure tests totals too; those shown include the hidden cells",
  ];
  return (
    <span role="status" title={`${source.meaning} Every source is exact.`}>
      {parts.filter(Boolean).join(" · ")}
    </span>
  );
}
