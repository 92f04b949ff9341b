import "./export/export.css";
import { useMutation, useQuery } from "@tanstack/react-query";
import { Download, Terminal } from "lucide-react";
import { useState } from "react";
import { api, bodyOf, hasStatus } from "../api/client";
import { sessionQuery } from "../api/queries";
import type { Cube, Schemas, SliceRequest } from "../api/types";
import { shellWord } from "../format/quoting";
import { Button } from "../ui/Button";
import { Dialog, FailureDialog } from "../ui/Dialog";
import { Menu, MenuItem } from "../ui/Menu";
import { Snippet } from "../ui/Snippet";
import { saveFile } from "../ui/saveFile";
import type { CohortQuery } from "./cohorts";
import { cohortSheet } from "./export/cohortSheet";
import { csvOf, workbookOf } from "./export/files";
import { exportNotes } from "./export/notes";
import { pivotSheet } from "./export/pivotSheet";
import { rawCells } from "./export/rawCells";
import type { Pivot } from "./pivot";
import type { Answer, PivotQuery } from "./pivotQuery";
import { sortInForce } from "./ranking";
import type { View } from "./view";

const FORMATS = [
  ["csv", "CSV"],
  ["xlsx", "Excel"],
] as const;

type Format = (typeof FORMATS)[number][0];

/** `answer` is the one for this very view, if it has come. Cohorts have no `pivot`. */
type Props = { cube: Cube; view: View; answer?: Answer<PivotQuery | CohortQuery>; pivot?: Pivot };
type Shown = Props & Required<Pick<Props, "answer">>;

export function Export({ answer, ...props }: Props) {
  const { cube, view } = props;
  const [showsCurl, setShowsCurl] = useState(false);
  const download = useMutation({ mutationFn: (save: () => Promise<void>) => save() });
  const trigger = (
    <Button icon={Download} busy={download.isPending} disabled={!answer}>
      Export
    </Button>
  );
  const items = (save: (shown: Shown, format: Format) => Promise<void>, prefix = "") =>
    FORMATS.map(([format, name]) => (
      <MenuItem
        key={format}
        icon={Download}
        onSelect={() => answer && download.mutate(() => save({ ...props, answer }, format))}
      >
        {prefix + name}
      </MenuItem>
    ));
  const isChart = view.display === "bars" || view.display === "lines";
  return (
    <>
      <Menu label="Export" align="end" trigger={trigger}>
        <p className="caption export-kind">
          {isChart ? "The chart's figures, as a table" : "The table as shown"}
        </p>
        {items(saveShown)}
        <hr />
        <p className="caption export-kind">A row for each cell, with no totals</p>
        {items(saveRaw, "Raw cells, as ")}
        <hr />
        <MenuItem icon={Terminal} onSelect={() => setShowsCurl(true)}>
          Copy as curl
        </MenuItem>
      </Menu>
      {showsCurl && answer && (
        <Curl cube={cube.name} request={answer.query.request} onClose={() => setShowsCurl(false)} />
      )}
      <FailureDialog title="The export failed" action={download} />
    </>
  );
}

async function saveShown({ cube, view, answer, pivot }: Shown, format: Format) {
  const sheet = pivot
    ? pivotSheet(pivot, view)
    : cohortSheet(cube, answer.query as CohortQuery, answer.rows, view.counts);
  const file =
    format === "csv"
      ? new Blob([csvOf(sheet)], { type: "text/csv;charset=utf-8" })
      : await fetchWorkbook(workbookOf(sheet, exportNotes(cube, view, answer.version, pivot)));
  saveFile(file, `${cube.name}.${format}`);
}

async function fetchWorkbook(body: Schemas["WorkbookRequest"]): Promise<Blob> {
  try {
    return await bodyOf(api.POST("/v1/workbooks", { body, parseAs: "blob" }));
  } catch (error) {
    if (!hasStatus(error, 413)) throw error;
    throw new Error(
      "This table is too large to be made a workbook. Export it as CSV, or export the raw cells.",
    );
  }
}

async function saveRaw({ cube, view, answer, pivot }: Shown, format: Format) {
  const body = pivot ? rawCells(pivot, sortInForce(view)) : answer.query.request;
  const params = {
    path: { cube: cube.name },
    query: { format: format === "csv" ? "excel_csv" : format },
  } as const;
  const file = await bodyOf(api.POST("/v1/cubes/{cube}/slice", { params, body, parseAs: "blob" }));
  saveFile(file, `${cube.name}-cells.${format}`);
}

function Curl({ cube, request, onClose }: { cube: string; request: SliceRequest; onClose: () => void }) {
  const needsKey = useQuery(sessionQuery).data?.key_required;
  const address = `${location.origin}/v1/cubes/${encodeURIComponent(cube)}/slice`;
  const key = needsKey ? ' \\\n  -H "Authorization: Bearer $CUBEMILL_API_KEY"' : "";
  return (
    <Dialog title="This slice, with curl" onClose={onClose}>
      <Snippet
        what="the command"
        text={`curl ${shellWord(address)}${key} \\\n  --json ${shellWord(JSON.stringify(request))}`}
      />
    </Dialog>
  );
}
