import "./cubes.css";
import { useQuery } from "@tanstack/react-query";
import { Box, Plus, Upload as UploadIcon } from "lucide-react";
import { Link } from "wouter";
import { cubesQuery, jobQuery, tablesQuery } from "../api/queries";
import { useMay } from "../api/roles";
import type { Cube } from "../api/types";
import { links } from "../app/links";
import { bytes, count, duration, plural } from "../format/units";
import { jobSeconds } from "../jobs/describe";
import { Upload } from "../tables/Upload";
import { Ago } from "../ui/Ago";
import { Badge } from "../ui/Badge";
import { LinkButton } from "../ui/Button";
import { Notice } from "../ui/Notice";
import { Card, Facts, Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/States";
import { ViewList } from "../views/ViewList";
import { Freshness } from "./Freshness";

export function CubesPage() {
  const cubes = useQuery(cubesQuery);
  const actions = useMay("write") && (
    <>
      <LinkButton icon={UploadIcon} href="/tables">
        Upload a file
      </LinkButton>
      <LinkButton icon={Plus} kind="primary" href="/new">
        New cube
      </LinkButton>
    </>
  );
  return (
    <Page
      title="Cubes"
      about="Each cube follows its tables, and refreshes when they change."
      actions={actions}
    >
      <Loaded query={cubes}>
        {(all) =>
          all.length ? (
            <ul className="cubes">
              {all.map((cube) => (
                <CubeCard key={cube.name} cube={cube} />
              ))}
            </ul>
          ) : (
            <FirstSteps />
          )
        }
      </Loaded>
      <ViewList />
    </Page>
  );
}

function CubeCard({ cube }: { cube: Cube }) {
  const plain = cube.dimensions.filter(({ name }) => !cube.time?.levels.includes(name));
  const dimensions = cube.time ? [...plain, { name: `time (${cube.time.column})` }] : plain;
  return (
    <li className="card cube">
      <div className="row">
        <h2 className="clip" dir="auto" title={cube.name}>
          <Link href={links.cube(cube.name)}>{cube.name}</Link>
        </h2>
        <span className="row push">
          {cube.warnings.length > 0 && <Badge tone="warn">{plural(cube.warnings.length, "warning")}</Badge>}
          <Freshness cube={cube} />
        </span>
      </div>
      <dl className="contents">
        <dt>Dimensions</dt>
        <Names names={dimensions.map(({ name }) => name)} />
        <dt>Measures</dt>
        <Names names={cube.measures.map(({ name }) => name)} />
        {cube.tables.length > 0 && (
          <>
            <dt>From</dt>
            <Names names={cube.tables} />
          </>
        )}
      </dl>
      {cube.error && <Notice tone="warn">{cube.error}</Notice>}
      <Facts
        facts={{
          Cells: cube.rows === null ? "–" : count(cube.rows),
          Cuboids: count(cube.cuboids.length),
          Size: cube.bytes === null ? "–" : bytes(cube.bytes + (cube.index?.bytes ?? 0)),
          Version: cube.version || "–",
        }}
      />
      <footer className="row muted">
        {cube.last_job && <LastJob id={cube.last_job} />}
        <span className="push">{cube.built_at && <Ago time={cube.built_at} />}</span>
      </footer>
    </li>
  );
}

/** Each is isolated, so that right-to-left names keep their order in the list. */
function Names({ names }: { names: string[] }) {
  return (
    <dd className="clip">
      {names.length ? names.flatMap((name, n) => [n > 0 && ", ", <bdi key={n}>{name}</bdi>]) : "None"}
    </dd>
  );
}

function LastJob({ id }: { id: string }) {
  const job = useQuery(jobQuery(id)).data;
  if (!job) return <Link href={links.job(id)}>Last job</Link>;
  const what = job.refresh === "incremental" ? "Incremental refresh" : "Full build";
  const done = job.stages.reduce((sum, stage) => sum + stage.tasks_succeeded, 0);
  const outcome = {
    succeeded: `in ${duration(jobSeconds(job))}`,
    running: `running, ${plural(done, "task")} done`,
    queued: "queued",
    failed: "failed",
    cancelled: "cancelled",
  }[job.state];
  return <Link href={links.job(id)}>{`${what} ${outcome}`}</Link>;
}

function FirstSteps() {
  const mayWrite = useMay("write");
  const tables = useQuery({ ...tablesQuery, enabled: mayWrite });
  const start = (
    <LinkButton icon={Plus} kind="primary" href="/new">
      Build a cube
    </LinkButton>
  );
  const noCubes = (
    <Card>
      <Empty icon={Box} title="No cubes yet" action={mayWrite && start}>
        A cube holds a table's totals for every combination of the dimensions that you choose.
      </Empty>
    </Card>
  );
  if (!mayWrite) return noCubes;
  return <Loaded query={tables}>{({ length }) => <Upload first instead={length > 0 && noCubes} />}</Loaded>;
}
