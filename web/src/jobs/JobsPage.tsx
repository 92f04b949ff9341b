import { Plus } from "lucide-react";
import { useState } from "react";
import { useMay } from "../api/roles";
import { links } from "../app/links";
import { LinkButton } from "../ui/Button";
import { Segmented } from "../ui/Inputs";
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
  const actions = (
    <>
      <Segmented label="State" value={state} options={STATES} onChange={setState} />
      {useMay("write") && (
        <LinkButton icon={Plus} kind="primary" href="/new?sql">
          New query
        </LinkButton>
      )}
    </>
  );
  return (
    <Page title="Jobs" about="Every build, refresh and query, newest first." actions={actions}>
      <JobList
        key={state}
        path="/v1/jobs"
        state={state === "all" ? undefined : state}
        linkTo={links.job}
        noun="jobs"
      />
    </Page>
  );
}
