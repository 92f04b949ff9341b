import { useMutation, useQuery } from "@tanstack/react-query";
import { Bookmark, BookmarkPlus, Link2 } from "lucide-react";
import { type FormEvent, useId, useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { useMay } from "../api/roles";
import type { SliceRequest } from "../api/types";
import { links } from "../app/links";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Field, Segmented, TextInput } from "../ui/Inputs";
import { Menu, MenuItem } from "../ui/Menu";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Snippet } from "../ui/Snippet";
import { resultUrl, searchOf, viewsQuery } from "./saved";

const FORMATS = [
  ["csv", "CSV"],
  ["excel_csv", "CSV for Excel"],
  ["xlsx", "Excel"],
  ["json", "JSON"],
  ["parquet", "Parquet"],
] as const;

type Props = {
  cube: string;
  /** The saved view that the explorer started from. */
  saved?: string;
  search: string;
  slice: SliceRequest;
  onSaved: (name: string) => void;
};

export function ViewsMenu(props: Props) {
  const { cube, saved, onSaved } = props;
  const { data, error, refetch } = useQuery(viewsQuery);
  const views = data?.filter((view) => view.cube === cube) ?? [];
  const mayWrite = useMay("write");
  const [dialog, setDialog] = useState<"save" | "links">();
  const close = () => setDialog(undefined);
  const hasLinks = views.some(({ name }) => name === saved);
  return (
    <>
      <Menu
        label="Views"
        align="end"
        trigger={<Button icon={Bookmark}>Views</Button>}
        onOpenChange={(open) => open && refetch()}
      >
        {mayWrite && (
          <MenuItem icon={BookmarkPlus} onSelect={() => setDialog("save")}>
            Save this view
          </MenuItem>
        )}
        {hasLinks && (
          <MenuItem icon={Link2} onSelect={() => setDialog("links")}>
            Links to {saved}
          </MenuItem>
        )}
        {(mayWrite || hasLinks) && <hr />}
        {views.map((view) => (
          <MenuItem key={view.name} icon={Bookmark} onSelect={() => navigate(`?${searchOf(view)}`)}>
            {view.name}
          </MenuItem>
        ))}
        {!views.length && <p className="option muted">{error?.message ?? "This cube has no saved views."}</p>}
      </Menu>
      {dialog === "save" && (
        <SaveDialog
          {...props}
          onClose={close}
          onSaved={(name) => {
            onSaved(name);
            setDialog("links");
          }}
        />
      )}
      {dialog === "links" && saved && <LinksDialog name={saved} onClose={close} />}
    </>
  );
}

function SaveDialog({ cube, saved, search, slice, onSaved, onClose }: Props & { onClose: () => void }) {
  const [typed, setTyped] = useState(saved ?? "");
  const name = typed.trim();
  const hasSlash = name.includes("/");
  const form = useId();
  const views = useQuery(viewsQuery).data;
  const existing = views?.find((view) => view.name === name);
  const save = useMutation({
    mutationFn: () =>
      bodyOf(
        api.PUT("/v1/views/{view}", {
          params: { path: { view: name } },
          body: { cube, slice, display: { search } },
        }),
      ),
    onSuccess: () => onSaved(name),
  });
  const submit = (event: FormEvent) => {
    event.preventDefault();
    save.mutate();
  };
  const action = (
    <Button
      kind="primary"
      type="submit"
      form={form}
      disabled={!name || hasSlash || !views}
      busy={save.isPending}
    >
      {existing ? "Replace" : "Save"}
    </Button>
  );
  return (
    <Dialog title="Save this view" onClose={onClose} action={action}>
      <form id={form} onSubmit={submit}>
        <Field label="Name">
          <TextInput placeholder="monthly-revenue" value={typed} onChange={setTyped} />
        </Field>
      </form>
      <p className="muted">
        It will always show the cube's current figures, at an address that stays the same.
      </p>
      {existing && (name !== saved || existing.cube !== cube) && (
        <Notice tone="warn">There is already a view of this name, on the cube {existing.cube}.</Notice>
      )}
      {hasSlash && <Notice tone="bad">The name is part of the address, so it cannot have a slash.</Notice>}
      <ErrorNotice error={save.error} />
    </Dialog>
  );
}

function LinksDialog({ name, onClose }: { name: string; onClose: () => void }) {
  const [format, setFormat] = useState<(typeof FORMATS)[number][0]>("csv");
  return (
    <Dialog title={`Links to ${name}`} onClose={onClose}>
      <span className="caption">In the explorer</span>
      <Snippet what="the link to the view" text={`${location.origin}${links.view(name)}`} />
      <div className="row wrap">
        <span className="caption grow">Its current cells, as plain values</span>
        <Segmented label="Format" value={format} options={FORMATS} onChange={setFormat} />
      </div>
      <Snippet what="the link to the result" text={resultUrl(name, format)} />
    </Dialog>
  );
}
