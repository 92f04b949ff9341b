import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { max } from "d3-array";
import { Activity } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { api, bodyOf } from "../api/client";
import { POLL_MS } from "../api/queries";
import type { Job } from "../api/types";
import { duration, secondsBetween, times } from "../format/units";
import { Ago } from "../ui/Ago";
import { StateBadge } from "../ui/Badge";
import { Button } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { DataTable } from "../ui/DataTable";
import { Card } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";
import { jobOutcome, jobTitle, queuedSeconds } from "./describe";

type ListProps = {
  path: "/v1/jobs" | "/v1/experiments";
  filter?: { state?: Job["state"]; cube?: string; refreshes?: boolean; maintenance?: boolean };
  linkTo: (id: string) => string;
  noun: string;
};

export function JobList({ path, filter, linkTo, noun }: ListProps) {
  const [cursors, setCursors] = useState<string[]>([]);
  const query = { ...filter, cursor: cursors.at(-1), limit: 25 };
  const jobs = useQuery({
    queryKey: [path, query],
    queryFn: () => bodyOf(api.GET(path, { params: { query } })),
    refetchInterval: POLL_MS,
    placeholderData: keepPreviousData,
  });
  const next = jobs.data?.next;
  return (
    <>
      <Card flush>
        <Loaded query={jobs}>
          {({ items }) =>
            items.length ? (
              <JobTable jobs={items} linkTo={linkTo} />
            ) : (
              <Empty
                icon={Activity}
                title={filter?.state ? `No ${filter.state} ${noun}` : `No ${noun} yet`}
              />
            )
          }
        </Loaded>
      </Card>
      {(next || cursors.length > 0) && (
        <div className="row push">
          <Button data-repeats disabled={!cursors.length} onClick={() => setCursors(cursors.slice(0, -1))}>
            Newer
          </Button>
          <Button
            data-repeats
            disabled={!next}
            busy={jobs.isPlaceholderData}
            onClick={() => setCursors([...cursors, next ?? ""])}
          >
            Older
          </Button>
        </div>
      )}
    </>
  );
}

function JobTable({ jobs, linkTo }: { jobs: Job[]; linkTo: ListProps["linkTo"] }) {
  const worstSkew = (job: Job) => {
    const worst = max(job.stages, ({ skew }) => skew);
    return worst && times(worst);
  };
  return (
    <DataTable
      label="Jobs"
      rows={jobs}
      keyOf={({ id }) => id}
      columns={[
        {
          title: "Job",
          cell: (job) => (
            <Link className="clip" href={linkTo(job.id)}>
              {jobTitle(job)}
            </Link>
          ),
        },
        { title: "State", cell: ({ state }) => <StateBadge state={state} /> },
        {
          title: "Outcome",
          cell: (job) =>
            job.finished_at ? (
              <span className="muted">
                <Clipped>{job.error ?? jobOutcome(job)}</Clipped>
              </span>
            ) : (
              <progress aria-label="Progress" value={job.progress} />
            ),
        },
        { title: "Queued", kind: "number", cell: (job) => duration(queuedSeconds(job)) },
        {
          title: "Ran",
          kind: "number",
          cell: ({ started_at, finished_at }) =>
            started_at && duration(secondsBetween(started_at, finished_at)),
        },
        { title: "Worst skew", kind: "number", cell: worstSkew },
        { title: "Submitted", kind: "number", cell: (job) => <Ago time={job.created_at} /> },
      ]}
    />
  );
}
