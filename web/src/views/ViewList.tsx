import { useQuery } from "@tanstack/react-query";
import { Link } from "wouter";
import { api, bodyOf } from "../api/client";
import { useMay } from "../api/roles";
import type { SavedView } from "../api/types";
import { links } from "../app/links";
import { actionsColumn, DataTable, type TableColumn } from "../ui/DataTable";
import { DeleteButton } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { resultUrl, viewsQuery } from "./saved";

const COLUMNS: TableColumn<SavedView>[] = [
  { title: "Name", kind: "prose", cell: ({ name }) => <Link href={links.view(name)}>{name}</Link> },
  { title: "Cube", cell: ({ cube }) => <span className="clip">{cube}</span> },
  { title: "By", cell: ({ slice }) => <span className="clip">{slice.by?.join(", ") || "–"}</span> },
  {
    title: "Current result",
    kind: "prose",
    cell: ({ name, error }) =>
      error ? (
        <Notice tone="warn">{error}</Notice>
      ) : (
        <span className="row">
          <a href={resultUrl(name, "excel_csv")} download>
            CSV
          </a>
          <a href={resultUrl(name, "xlsx")} download>
            Excel
          </a>
        </span>
      ),
  },
];

const DELETE = actionsColumn<SavedView>(({ name }) => (
  <DeleteButton
    what={`the view ${name}`}
    remove={() => bodyOf(api.DELETE("/v1/views/{view}", { params: { path: { view: name } } }))}
  >
    Its links will stop working. Its cube stays.
  </DeleteButton>
));

export function ViewList() {
  const { data, error } = useQuery(viewsQuery);
  const columns = useMay("write") ? [...COLUMNS, DELETE] : COLUMNS;
  if (!data?.length) return <ErrorNotice error={error} />;
  return (
    <Card flush title="Saved views">
      <DataTable label="Saved views" columns={columns} rows={data} keyOf={({ name }) => name} />
    </Card>
  );
}
