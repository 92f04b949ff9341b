import type { ReactNode } from "react";
import { Notice } from "./Notice";

/** Of a job or a cube: its figures are as SQL gives them, but may not be what was meant. */
export function Warnings({ warnings, action }: { warnings?: readonly string[]; action?: ReactNode }) {
  if (!warnings?.length) return null;
  return (
    <Notice tone="warn" action={action}>
      <ul aria-label="Warnings">
        {warnings.map((warning) => (
          <li key={warning}>{warning}</li>
        ))}
      </ul>
    </Notice>
  );
}
