import { type ReactNode, useState } from "react";
import { useMay } from "../../api/roles";
import { Button } from "../../ui/Button";
import { ErrorNotice, Notice } from "../../ui/Notice";
import { Card } from "../../ui/Page";
import { type Patch, usePatch } from "./patch";

type Props<Draft> = {
  table: string;
  title: string;
  about: string;
  /** What the server has now. */
  saved: Draft;
  patchOf: (draft: Draft) => Patch;
  children: (draft: Draft, edit: (change: Partial<Draft>) => void) => ReactNode;
};

/** Sends only its own settings, so that it cannot undo a change to the others. */
export function SettingsForm<Draft>({ table, title, about, saved, patchOf, children }: Props<Draft>) {
  const [edited, setEdited] = useState<Draft>();
  const saving = usePatch(table, () => setEdited(undefined));
  const mayWrite = useMay("write");
  const draft = edited ?? saved;
  const edit = (change: Partial<Draft>) => {
    saving.reset();
    setEdited({ ...draft, ...change });
  };
  return (
    <Card title={title}>
      <p className="muted">{about}</p>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          saving.mutate(patchOf(draft));
        }}
      >
        <fieldset className="stack settings" disabled={!mayWrite}>
          {children(draft, edit)}
          <ErrorNotice error={saving.error} />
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
  );
}
