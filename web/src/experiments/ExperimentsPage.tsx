import { useQuery, useQueryClient } from "@tanstack/react-query";
import { Link } from "wouter";
import { allItems, api, bodyOf } from "../api/client";
import { tablesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import { links, useParameters } from "../app/links";
import { JobList } from "../jobs/JobList";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { DeleteButton } from "../ui/Dialog";
import { Card, Page } from "../ui/Page";
import { Loaded } from "../ui/States";
import { NewReport } from "./NewReport";
import { Freshness, SavedReportPage, savedReportLink } from "./ReportPage";

export function ExperimentsPage() {
  const saved = useParameters().get("report");
  return saved ? <SavedReportPage name={saved} /> : <Overview />;
}

function Overview() {
  const tables = useQuery(tablesQuery);
  return (
    <Page title="Experiments" about="Compare each variant of an A/B test with its control, member by member.">
      <SavedReports />
      {useMay("write") && <Loaded query={tables}>{(all) => <NewReport tables={all} />}</Loaded>}
      <JobList path="/v1/experiments" linkTo={links.experiment} noun="reports" />
    </Page>
  );
}

function SavedReports() {
  const client = useQueryClient();
  const mayWrite = useMay("write");
  const { data: reports } = useQuery({
    queryKey: ["reports"],
    queryFn: () => allItems((cursor) => bodyOf(api.GET("/v1/reports", { params: { query: { cursor } } }))),
  });
  const remove = async (name: string) => {
    await bodyOf(api.DELETE("/v1/reports/{name}", { params: { path: { name } } }));
    await client.invalidateQueries({ queryKey: ["reports"], exact: true });
  };
  if (!reports?.length) return null;
  return (
    <Card title="Saved reports" flush>
      <DataTable
        label="Saved reports"
        rows={reports}
        keyOf={({ name }) => name}
        columns={[
          { title: "Name", cell: ({ name }) => <Link href={savedReportLink(name)}>{name}</Link> },
          { title: "State", cell: (report) => <Freshness of={report} /> },
          actionsColumn<{ name: string }>(
            ({ name }) =>
              mayWrite && (
                <DeleteButton what={`report ${name}`} remove={() => remove(name)}>
                  Its tables stay as they are.
                </DeleteButton>
              ),
          ),
        ]}
      />
    </Card>
  );
}
