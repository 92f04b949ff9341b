import type { Outline } from "../api/types";
import { PlanDetails } from "../plans/PlanDetails";
import { StageGraph } from "../plans/StageGraph";
import { Segmented } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { Loading } from "../ui/States";

const USES = [
  ["cube", "A cube"],
  ["once", "One run"],
] as const;

export type Use = (typeof USES)[number][0];

type Props = { plan?: Outline; error: Error | null; use: Use; onUse: (use: Use) => void };

export function PlanCard({ plan, error, use, onUse }: Props) {
  return (
    <Card
      title="Plan"
      note="Nothing has run yet"
      actions={<Segmented label="Plan for" value={use} options={USES} onChange={onUse} />}
    >
      {error ? (
        <ErrorNotice error={error} />
      ) : plan ? (
        <>
          <PlanDetails plan={plan} />
          <details>
            <summary>Stages</summary>
            <StageGraph plan={plan} />
          </details>
        </>
      ) : (
        <Loading>Planning…</Loading>
      )}
    </Card>
  );
}
