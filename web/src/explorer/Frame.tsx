import { useMutation } from "@tanstack/react-query";
import { Activity, Pencil, RefreshCw } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { useMay } from "../api/roles";
import type { Cube } from "../api/types";
import { links } from "../app/links";
import { Freshness } from "../cubes/Freshness";
import { IconButton } from "../ui/Button";
import { DeleteButton } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Warnings } from "../ui/Warnings";

type Props = { cube: Cube; status?: ReactNode; actions?: ReactNode; children: ReactNode };

/** What stands around a cube's figures: its name, its state, and what can be done to it. */
export function Frame({ cube, status, actions, children }: Props) {
  const params = { path: { cube: cube.name } };
  const rebuild = useMutation({
    mutationFn: () => bodyOf(api.POST("/v1/cubes/{cube}/refresh", { params, body: { full: true } })),
  });
  const remove = () => bodyOf(api.DELETE("/v1/cubes/{cube}", { params })).then(() => navigate("/"));
  const mayWrite = useMay("write");
  const all = (
    <>
      {cube.last_job && (
        <IconButton
          icon={Activity}
          label="Last job"
          onClick={() => navigate(links.job(cube.last_job ?? ""))}
        />
      )}
      {mayWrite && (
        <>
          <IconButton
            icon={RefreshCw}
            label="Rebuild"
            busy={rebuild.isPending}
            onClick={() => rebuild.mutate()}
          />
          <IconButton
            icon={Pencil}
            label="Edit the definition"
            onClick={() => navigate(links.builder({ cube: cube.name }))}
          />
          <DeleteButton what={`the cube ${cube.name}`} remove={remove}>
            Its definition and cells will be gone. Its tables stay.
          </DeleteButton>
        </>
      )}
      {actions}
    </>
  );
  return (
    <Page
      fills
      title={cube.name}
      parent={{ title: "Cubes", href: "/" }}
      status={
        <>
          <Freshness cube={cube} />
          {status}
        </>
      }
      actions={all}
    >
      <ErrorNotice error={rebuild.error} />
      {cube.error && (
        <Notice
          tone="warn"
          action={cube.last_job && <Link href={links.job(cube.last_job)}>See the job</Link>}
        >
          {cube.version > 0 && !cube.fresh && <strong>These figures are stale. </strong>}
          {cube.error}
        </Notice>
      )}
      <Warnings
        warnings={cube.warnings}
        action={mayWrite && <Link href={links.builder({ cube: cube.name })}>Edit the cube</Link>}
      />
      {children}
    </Page>
  );
}
