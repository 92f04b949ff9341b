import { useQuery } from "@tanstack/react-query";
import { Download } from "lucide-react";
import { api, bodyOf } from "../api/client";
import type { Job, Schemas } from "../api/types";
import { plural } from "../format/units";
import { DataTable, valueColumns } from "../ui/DataTable";
import { Card } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";

const SHOWN = 200;
const SHEET_ROWS = 1_048_575;
const FORMATS = { excel_csv: "CSV", xlsx: "Excel", parquet: "Parquet" };

export function Result({ job: { id, rows } }: { job: Job }) {
  const result = useQuery({
    queryKey: ["results", id],
    queryFn: () =>
      bodyOf(
        api.GET("/v1/jobs/{id}/result", { params: { path: { id }, query: { limit: SHOWN } } }),
      ) as Promise<Schemas["ResultPage"]>,
    staleTime: "static",
  });
  const all = rows ?? 0;
  const downloads = Object.entries(FORMATS)
    .filter(([format]) => result.data && (format !== "xlsx" || all <= SHEET_ROWS))
    .map(([format, name]) => (
      <a key={format} className="button quiet" href={`/v1/jobs/${id}/result?format=${format}`} download>
        <Download />
        {name}
      </a>
    ));
  return (
    <Card
      title="Result"
      note={`${all > SHOWN ? `The first ${SHOWN} of ` : ""}${plural(all, "row")}`}
      actions={downloads}
      flush
    >
      <Loaded query={result}>
        {(page) =>
          page.rows.length ? (
            <DataTable short label="Result" rows={page.rows} columns={valueColumns(page.columns)} />
          ) : (
            <Empty title="No rows" />
          )
        }
      </Loaded>
    </Card>
  );
}
