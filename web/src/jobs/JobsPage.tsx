import { Plus } from "lucide-react";
import { useState } from "react";
import { useMay } from "../api/roles";
import { links } from "../app/links";
import { LinkButton } from "../ui/Button";
import { Checkbox, Segmented } from "../ui/Inputs";
import { Page } from "../ui/Page";
import { JobList } from "./JobList";

const STATES = [
  ["all", "All"],
  ["running", "Running"],
  ["queued", "Queued"],
  ["failed", "Failed"],
] as const;

export function JobsPage() {
  const [state, setState] = useState<(typeof STATES)[number][0]>("all");
  const [refreshes, setRefreshes] = useState(false);
  const [maintenance, setMaintenance] = useState(false);
  const filter = { state: state === "all" ? undefined : state, refreshes, maintenance };
  const actions = (
    <>
      <Checkbox label="Routine refreshes" checked={refreshes} onChange={setRefreshes} />
      <Checkbox label="Background jobs" checked={maintenance} onChange={setMaintenance} />
      <Segmented label="State" value={state} options={STATES} onChange={setState} />
      {useMay("write") && (
        <LinkButton icon={Plus} kind="primary" href="/new?sql">
          New query
        </LinkButton>
      )}
    </>
  );
  return (
    <Page
      title="Jobs"
      about="Builds and queries, newest first. A refresh is routine if it was incremental and succeeded."
      actions={actions}
    >
      <JobList key={JSON.stringify(filter)} path="/v1/jobs" filter={filter} linkTo={links.job} noun="jobs" />
    </Page>
  );
}
