import { type ReactNode, useEffect, useState } from "react";
import { hasStatus } from "../api/client";
import { serverIsBack } from "../api/outage";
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

const BACK = "The server could not be reached, so this may not have been done. It is back now.";

/** A read is sent again after an outage, and its error goes. A change is not, so its error stays, but says so. */
export function ErrorNotice({ error }: { error: Error | null | undefined }) {
  const [outlived, setOutlived] = useState<Error | null>();
  useEffect(() => {
    if (hasStatus(error, 0)) serverIsBack().then(() => setOutlived(error));
  }, [error]);
  return error ? <Notice tone="bad">{error === outlived ? BACK : error.message}</Notice> : null;
}
