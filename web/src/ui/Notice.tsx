import type { ReactNode } from "react";
import { TONE_ICONS, type Tone } from "./Badge";

export function Notice({ tone, children, action }: { tone: Tone; children: ReactNode; action?: ReactNode }) {
  return (
    <div className="notice" data-tone={tone} role={tone === "bad" ? "alert" : "status"}>
      {TONE_ICONS[tone]}
      <div className="grow">{children}</div>
      {action}
    </div>
  );
}

export function ErrorNotice({ error }: { error: Error | null | undefined }) {
  return error ? <Notice tone="bad">{error.message}</Notice> : null;
}
