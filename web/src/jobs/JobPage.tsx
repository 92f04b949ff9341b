import "./jobs.css";
import { keepPreviousData, useMutation, useQuery } from "@tanstack/react-query";
import { Box, FlaskConical, Pencil, RotateCw, Square } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { jobQuery } from "../api/queries";
import { useMay } from "../api/roles";
import type { Attempt, Job, Request, Schemas } from "../api/types";
import { links } from "../app/links";
import { PlanDetails } from "../plans/PlanDetails";
import { StageGraph } from "../plans/StageGraph";
import { Ago } from "../ui/Ago";
import { StateBadge } from "../ui/Badge";
import { Button, LinkButton } from "../ui/Button";
import { DeleteButton } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Loaded } from "../ui/States";
import { Warnings } from "../ui/Warnings";
import { attemptsQuery, stageSeconds, wentWrong } from "./attempts";
import { DeletionCard } from "./DeletionCard";
import { jobTitle, MAINTENANCE, stageColour } from "./describe";
import { Errors } from "./Errors";
import { Operators } from "./Operators";
import { Result } from "./Result";
import { Reuse } from "./Reuse";
import { Skew } from "./Skew";
import { StageTables } from "./StageTables";
import { Timeline } from "./Timeline";
import { VerdictCard } from "./VerdictCard";

const NO_ATTEMPTS: Attempt[] = [];

export default function JobPage({ id }: { id: string }) {
  return <Loaded query={useQuery(jobQuery(id))}>{(job) => <JobDetails job={job} />}</Loaded>;
}

function JobDetails({ job }: { job: Job }) {
  const read = useQuery({ ...attemptsQuery(job), placeholderData: keepPreviousData });
  const attempts = read.data ?? NO_ATTEMPTS;
  const { plan, stages } = job;
  const cancel = useMutation({
    mutationFn: () => bodyOf(api.POST("/v1/jobs/{id}/cancel", { params: { path: { id: job.id } } })),
  });
  const again = useMutation({
    mutationFn: () => runAgain(job),
    onSuccess: ({ id }) => navigate(links.job(id)),
  });
  const mayWrite = useMay("write");
  const hasSucceeded = job.state === "succeeded";
  const canRepeat =
    mayWrite && job.finished_at && job.request && !job.deletion && (job.kind !== "cube" || job.cube);
  const remove = () =>
    bodyOf(api.DELETE("/v1/jobs/{id}", { params: { path: { id: job.id } } })).then(() => navigate("/jobs"));
  const actions = (
    <>
      {mayWrite && job.finished_at && (
        <DeleteButton what="this job" remove={remove}>
          Its record and its result will be gone for good.
        </DeleteButton>
      )}
      {mayWrite && !job.finished_at && (
        <Button icon={Square} busy={cancel.isPending} onClick={() => cancel.mutate()}>
          Cancel
        </Button>
      )}
      {canRepeat && job.kind !== "experiment" && (
        <LinkButton icon={Pencil} href={links.builder(job.cube ? { cube: job.cube } : { job: job.id })}>
          Edit
        </LinkButton>
      )}
      {canRepeat && (
        <Button icon={RotateCw} busy={again.isPending} onClick={() => again.mutate()}>
          {hasSucceeded ? "Run again" : "Retry"}
        </Button>
      )}
      {hasSucceeded && job.cube && (
        <LinkButton icon={Box} kind="primary" href={links.cube(job.cube)}>
          Explore the cube
        </LinkButton>
      )}
      {hasSucceeded && job.kind === "experiment" && (
        <LinkButton icon={FlaskConical} kind="primary" href={links.experiment(job.id)}>
          See the report
        </LinkButton>
      )}
    </>
  );
  const parallel = stages.filter(
    (stage) => stage.tasks > 1 && stage.tasks_succeeded > 0 && stage.rows_in > 0,
  );
  const errors = attempts.filter(wentWrong);
  const about = (
    <>
      Submitted <Ago time={job.created_at} /> · <code>{job.id}</code>
    </>
  );
  return (
    <Page
      title={jobTitle(job)}
      parent={{ title: "Jobs", href: "/jobs" }}
      status={<StateBadge state={job.state} />}
      about={about}
      actions={actions}
    >
      <ErrorNotice error={cancel.error ?? again.error ?? read.error} />
      <Warnings warnings={job.warnings} />
      {job.maintenance && (
        <Notice tone="plain">
          This is a background job. {MAINTENANCE[job.maintenance].purpose} It makes no new version and changes
          no answer.
        </Notice>
      )}
      {job.deletion ? (
        <DeletionCard job={job} deletion={job.deletion} />
      ) : (
        <VerdictCard job={job} attempts={read.isPlaceholderData ? undefined : read.data} />
      )}
      <Reuse job={job} />
      {hasSucceeded && job.kind === "query" && <Result job={job} />}
      {errors.length > 0 && <Errors attempts={errors} />}
      {plan && (
        <Card title="Stages">
          <StageGraph plan={plan} progress={stages} seconds={stageSeconds(attempts)} />
        </Card>
      )}
      {parallel.length > 0 && (
        <Card title="Skew" note="A bar for each task. Skew is the largest over the mean">
          <div className={parallel.some(({ tasks }) => tasks > 24) ? "columns skews wide" : "columns skews"}>
            {parallel.map((stage) => (
              <Skew
                key={stage.name}
                stage={stage}
                attempts={attempts}
                colour={stageColour(stages, stage.name)}
              />
            ))}
          </div>
        </Card>
      )}
      {plan && attempts.length > 0 && (
        <>
          <Card title="Timeline" note="A lane for each worker process">
            <Timeline since={job.created_at} stages={plan.stages} attempts={attempts} />
          </Card>
          <StageTables job={job} attempts={attempts} />
          <Operators job={job} attempts={attempts} />
        </>
      )}
      {plan && (
        <Card title="Plan">
          <PlanDetails plan={plan} />
          {job.request && (
            <details>
              <summary>The request</summary>
              <Snippet what="the request" text={JSON.stringify(job.request, null, 2)} />
            </details>
          )}
        </Card>
      )}
    </Page>
  );
}

function runAgain({ kind, cube, request }: Job): Promise<{ id: string }> {
  if (cube)
    return bodyOf(api.POST("/v1/cubes/{cube}/refresh", { params: { path: { cube } }, body: { full: true } }));
  if (kind === "experiment")
    return bodyOf(api.POST("/v1/experiments", { body: request as Schemas["Experiment"] }));
  return bodyOf(api.POST("/v1/jobs", { body: request as Request }));
}
