import { Check, CircleAlert, LoaderCircle, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";
import { capitalised } from "../format/units";

export type Tone = "good" | "warn" | "bad" | "busy" | "plain";

export const TONE_ICONS = {
  good: <Check />,
  warn: <TriangleAlert />,
  bad: <CircleAlert />,
  busy: <LoaderCircle className="spin" />,
  plain: null,
};

const STATE_TONES: Record<string, Tone> = { running: "busy", succeeded: "good", failed: "bad", lost: "warn" };

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ReactNode }) {
  return (
    <span className="badge" data-tone={tone}>
      {TONE_ICONS[tone]}
      {children}
    </span>
  );
}

/** Of a job, a stage or an attempt. */
export function StateBadge({ state }: { state: string }) {
  return <Badge tone={STATE_TONES[state]}>{capitalised(state)}</Badge>;
}
