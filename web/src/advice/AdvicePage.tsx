import { useMutation, useQuery } from "@tanstack/react-query";
import { Check, Code, Lightbulb } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "wouter";
import { api, bodyOf } from "../api/client";
import { useMay } from "../api/roles";
import type { Job, Schemas } from "../api/types";
import { links } from "../app/links";
import { bytes, count, duration, plural, sentenceList } from "../format/units";
import { Button, IconButton } from "../ui/Button";
import { actionsColumn, DataTable } from "../ui/DataTable";
import { DeleteButton, Dialog } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Card, Facts, Page } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Empty, Loaded } from "../ui/States";
import { cuboidsInWords, proposalInWords, ROUTES } from "./words";

type Advice = Schemas["Advice"];
type Proposal = Schemas["AdviceProposal"];

export function AdvicePage() {
  const advice = useQuery({ queryKey: ["advice"], queryFn: () => bodyOf(api.GET("/v1/advice")) });
  const [applied, setApplied] = useState<{ cube: string; job: Job }>();
  const apply = async ({ id, cube }: Proposal) =>
    setApplied({ cube, job: await bodyOf(api.POST("/v1/advice/{id}/apply", { params: { path: { id } } })) });
  const days = advice.data && ` in the last ${plural(advice.data.days, "day")}`;
  return (
    <Page title="Advice" about={`What would have answered the slices and queries${days ?? ""} sooner.`}>
      {applied && (
        <Notice tone="good" action={<Link href={links.job(applied.job.id)}>See the job</Link>}>
          The cube <Link href={links.cube(applied.cube)}>{applied.cube}</Link> has its new definition, and a
          job builds it.
        </Notice>
      )}
      <Loaded query={advice}>
        {(all) => (
          <>
            <Proposals proposals={all.proposals} apply={apply} reload={advice.refetch} />
            {all.unused.length > 0 && <Unused unused={all.unused} apply={apply} />}
            {all.asked.length > 0 && <Log advice={all} />}
          </>
        )}
      </Loaded>
    </Page>
  );
}

type Apply = { apply: (proposal: Proposal) => Promise<void> };

function Proposals({ proposals, apply, reload }: Apply & { proposals: Proposal[]; reload: () => void }) {
  const mayWrite = useMay("write");
  const application = useMutation({ mutationFn: apply, onError: () => reload() });
  const applyButton = (proposal: Proposal) => (
    <Button
      icon={Check}
      kind="primary"
      aria-label={`Apply: ${proposalInWords(proposal)}`}
      busy={application.isPending && application.variables.id === proposal.id}
      onClick={() => application.mutate(proposal)}
    >
      Apply
    </Button>
  );
  return (
    <>
      <ErrorNotice error={application.error} />
      <Card title="Proposals" note="The most time saved for its size is first. Both are estimates." flush>
        {proposals.length ? (
          <DataTable
            label="Proposals"
            rows={proposals}
            keyOf={({ id }) => id}
            columns={[
              { title: "Proposal", kind: "prose", cell: proposalInWords },
              { title: "Reads", kind: "number", cell: ({ reads }) => count(reads) },
              { title: "Would have saved", kind: "number", cell: (each) => duration(each.seconds_saved) },
              { title: "Adds", kind: "number", cell: (each) => bytes(each.bytes) },
              actionsColumn<Proposal>((each) => (
                <Actions proposal={each}>{mayWrite && applyButton(each)}</Actions>
              )),
            ]}
          />
        ) : (
          <Empty icon={Lightbulb} title="Nothing to propose">
            A proposal appears once a slice or a query that something more would speed up has been asked
            twice.
          </Empty>
        )}
      </Card>
    </>
  );
}

function Unused({ unused, apply }: Apply & { unused: Proposal[] }) {
  const mayWrite = useMay("write");
  const dropButton = (proposal: Proposal) => (
    <DeleteButton
      verb="Drop"
      what={`${plural(proposal.cuboids.length, "cuboid")} of ${proposal.cube}`}
      remove={() => apply(proposal)}
    >
      Slices and queries get the same answers from the cube's index. A download of the whole cube will no
      longer have these cells.
    </DeleteButton>
  );
  return (
    <Card title="Cuboids that nobody reads" flush>
      <DataTable
        label="Cuboids that nobody reads"
        rows={unused}
        keyOf={({ id }) => id}
        columns={[
          { title: "Cube", cell: ({ cube }) => <Link href={links.cube(cube)}>{cube}</Link> },
          { title: "Cuboids", kind: "prose", cell: ({ cuboids }) => cuboidsInWords(cuboids) },
          { title: "Reads of the cube", kind: "number", cell: ({ reads }) => count(reads) },
          { title: "Size", kind: "number", cell: (each) => bytes(each.bytes) },
          actionsColumn<Proposal>((each) => (
            <Actions proposal={each}>{mayWrite && dropButton(each)}</Actions>
          )),
        ]}
      />
    </Card>
  );
}

function Actions({ proposal, children }: { proposal: Proposal; children: ReactNode }) {
  const [isOpen, setIsOpen] = useState(false);
  return (
    <div className="row">
      <span className="push" />
      <IconButton
        icon={Code}
        label={`Show the new definition of ${proposal.cube}`}
        onClick={() => setIsOpen(true)}
      />
      {children}
      {isOpen && (
        <Dialog wide title={`The new definition of ${proposal.cube}`} onClose={() => setIsOpen(false)}>
          <Snippet what="the definition" text={JSON.stringify(proposal.request, null, 2)} />
        </Dialog>
      )}
    </div>
  );
}

function Log({ advice: { answered_from, asked } }: { advice: Advice }) {
  const totals = Object.entries(ROUTES).map(([route, name]) => {
    const use = answered_from[route];
    return [name, use && `${plural(use.reads, "read")} in ${duration(use.seconds)}`];
  });
  return (
    <Card title="What was asked" note="The most time first" flush>
      <div className="body">
        <Facts facts={Object.fromEntries(totals)} />
      </div>
      <DataTable
        short
        label="What was asked"
        rows={asked}
        columns={[
          { title: "Of", cell: ({ cube, tables }) => cube ?? sentenceList(tables) },
          { title: "By", kind: "prose", cell: ({ by }) => by.join(", ") || null },
          { title: "Filtered by", kind: "prose", cell: ({ filtered }) => filtered.join(", ") || null },
          { title: "Answered from", cell: (each) => ROUTES[each.answered_from] },
          { title: "Reads", kind: "number", cell: ({ reads }) => count(reads) },
          { title: "Time", kind: "number", cell: ({ seconds }) => duration(seconds) },
        ]}
      />
    </Card>
  );
}
