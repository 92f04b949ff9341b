import { type ReactNode, useState } from "react";
import { useMay } from "../../api/roles";
import { Button } from "../../ui/Button";
import { Notice } from "../../ui/Notice";
import { Card } from "../../ui/Page";
import { TableError } from "../Message";
import type { Section } from "../messages";
import { Linked } from "./Linked";
import { type Patch, usePatch } from "./patch";

type Props<Draft> = {
  table: string;
  section: Section;
  title: string;
  about: string;
  /** What the server has now. */
  saved: Draft;
  patchOf: (draft: Draft) => Patch;
  children: (draft: Draft, edit: (change: Partial<Draft>) => void) => ReactNode;
};

/** Sends only its own settings, so that it cannot undo a change to the others. */
export function SettingsForm<Draft>({
  table,
  section,
  title,
  about,
  saved,
  patchOf,
  children,
}: Props<Draft>) {
  const [edited, setEdited] = useState<Draft>();
  const saving = usePatch(table, () => setEdited(undefined));
  const mayWrite = useMay("write");
  const draft = edited ?? saved;
  const edit = (change: Partial<Draft>) => {
    saving.reset();
    setEdited({ ...draft, ...change });
  };
  return (
    <Linked section={section}>
      <Card title={title}>
        <p className="muted">{about}</p>
        <form
          onSubmit={(event) => {
            event.preventDefault();
            if (edited) saving.mutate(patchOf(draft));
          }}
        >
          <fieldset className="stack settings" disabled={!mayWrite}>
            {children(draft, edit)}
            <TableError error={saving.error} table={table} />
            {saving.isSuccess && <Notice tone="good">Saved.</Notice>}
            {mayWrite && (
              <div className="row">
                <Button type="submit" busy={saving.isPending} disabled={!edited}>
                  Save
                </Button>
              </div>
            )}
          </fieldset>
        </form>
      </Card>
    </Linked>
  );
}
