import { Box } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import type { Cube } from "../api/types";
import { links } from "../app/links";
import { bytes, count, plural } from "../format/units";
import { JobList } from "../jobs/JobList";
import { Badge } from "../ui/Badge";
import { LinkButton } from "../ui/Button";
import { Checkbox } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { Card, Facts, Page } from "../ui/Page";
import { Freshness } from "./Freshness";

const versionsBehind = (cube: Cube) => cube.version - (cube.cuboids_version ?? cube.version);

export function StorageLink({ cube }: { cube: Cube }) {
  const index = cube.index ? `Index ${bytes(cube.index.bytes)}` : "No index";
  return <Link href={links.storage(cube.name)}>{`${index}, stored cuboids ${bytes(cube.bytes ?? 0)}`}</Link>;
}

/** What a cube keeps on disk, and the jobs that keep it. */
export function StoragePage({ cube }: { cube: Cube }) {
  const [refreshes, setRefreshes] = useState(false);
  const explore = (
    <LinkButton icon={Box} kind="primary" href={links.cube(cube.name)}>
      Explore the cube
    </LinkButton>
  );
  return (
    <Page
      title={`Storage of ${cube.name}`}
      parent={{ title: "Cubes", href: "/" }}
      status={<Freshness cube={cube} />}
      about={`Version ${cube.version}`}
      actions={explore}
    >
      {cube.error && <Notice tone="warn">{cube.error}</Notice>}
      <div className="columns">
        <Index cube={cube} />
        <StoredCuboids cube={cube} />
      </div>
      <div className="row wrap">
        <h2>Builds and background jobs</h2>
        <span className="push">
          <Checkbox label="Routine refreshes" checked={refreshes} onChange={setRefreshes} />
        </span>
      </div>
      <JobList
        key={String(refreshes)}
        path="/v1/jobs"
        filter={{ cube: cube.name, refreshes, maintenance: true }}
        linkTo={links.job}
        noun="jobs"
      />
    </Page>
  );
}

function Index({ cube: { index, request } }: { cube: Cube }) {
  if (!index) {
    const isLeftOut = (request.options as { index?: boolean } | undefined)?.index === false;
    return (
      <Card title="Index">
        <p>
          {isLeftOut ? "This cube's options leave the index out." : "The index has not been built yet."} A
          slice that the stored cuboids cannot answer starts a job, which reads the tables.
        </p>
      </Card>
    );
  }
  return (
    <Card title="Index">
      <Facts
        facts={{
          Size: bytes(index.bytes),
          Segments: count(index.segments),
          Cells: count(index.cells),
          "Rows covered": count(index.rows),
        }}
      />
      <p className="muted">
        It answers filters and groupings that were not worked out ahead. New rows arrive as small segments,
        which are merged in the background.
      </p>
    </Card>
  );
}

function StoredCuboids({ cube }: { cube: Cube }) {
  const behind = versionsBehind(cube);
  const state = behind ? (
    <Badge>{`${plural(behind, "version")} behind`}</Badge>
  ) : (
    <Badge tone="good">Up to date</Badge>
  );
  return (
    <Card title="Stored cuboids" note={state}>
      <Facts
        facts={{
          Size: bytes(cube.bytes ?? 0),
          Cuboids: count(cube.cuboids.length),
          "As of version": cube.cuboids_version,
        }}
      />
      <p className="muted">
        These are the totals that were worked out ahead.{" "}
        {behind
          ? "Answers are still exact, since the index covers the later changes. The cuboids catch up in the background."
          : "They hold every change up to this version."}
      </p>
    </Card>
  );
}
