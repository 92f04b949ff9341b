import { Code, ListChecks } from "lucide-react";
import { useState } from "react";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Segmented } from "../ui/Inputs";
import type { Editor } from "./editor";
import { lostInSql } from "./sqlOf";

const MODES = [
  ["form", "Form", ListChecks],
  ["sql", "SQL", Code],
] as const;

type Props = {
  editor: Editor;
  /** Whether the form holds only a first guess, of which nothing can be lost. */
  isGuess: boolean;
  onChange: (mode: Editor["mode"]) => void;
};

/** Switches at once if the other mode would hold the same definition, and otherwise asks. */
export function ModeSwitch({ editor: { mode, draft, sql }, isGuess, onChange }: Props) {
  const [asking, setAsking] = useState(false);
  const losses = isGuess || sql !== undefined ? [] : lostInSql(draft);
  const choose = (next: Editor["mode"]) => {
    if (next === mode) return;
    if (next === "sql" ? losses.length : sql !== undefined) setAsking(true);
    else onChange(next);
  };
  const confirm = (next: Editor["mode"], label: string) => (
    <Button
      kind="primary"
      onClick={() => {
        setAsking(false);
        onChange(next);
      }}
    >
      {label}
    </Button>
  );
  const close = () => setAsking(false);
  return (
    <>
      <Segmented label="Write as" value={mode} options={MODES} onChange={choose} />
      {asking && mode === "form" && (
        <Dialog title="SQL cannot say all of this" onClose={close} action={confirm("sql", "Switch to SQL")}>
          <p>If you build from the SQL, the cube loses:</p>
          <ul className="losses">
            {losses.map((loss) => (
              <li key={loss}>{loss}</li>
            ))}
          </ul>
          <p className="muted">The form keeps them, so you can switch back.</p>
        </Dialog>
      )}
      {asking && mode === "sql" && (
        <Dialog title="The form cannot read SQL" onClose={close} action={confirm("form", "Use the form")}>
          <p>
            The form holds a different definition, over <bdi>{draft.from}</bdi>. If you build from the form,
            nothing of this SQL is used.
          </p>
          <p className="muted">You can switch back to the SQL until you change the form.</p>
        </Dialog>
      )}
    </>
  );
}
