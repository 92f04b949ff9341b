import type { Job } from "../api/types";
import { capitalised, count, sentenceList } from "../format/units";
import { Card, Facts } from "../ui/Page";

export function Reuse({ job: { reuse, refresh } }: { job: Job }) {
  if (!reuse) return null;
  const isIncremental = refresh === "incremental";
  return (
    <Card title={isIncremental ? "What this refresh reused" : "Why nothing was reused"}>
      {reuse.reason && <p>{capitalised(reuse.reason)}</p>}
      {isIncremental && (
        <Facts
          facts={{
            "Cells reused": count(reuse.cells_reused),
            "Rows added": count(reuse.rows_added),
            "Rows removed": count(reuse.rows_removed),
            "Rows read": count(reuse.rows_read),
          }}
        />
      )}
      {isIncremental && reuse.reused.length > 0 && <p>Carried over: {sentenceList([...reuse.reused])}.</p>}
      {isIncremental && reuse.recomputed.length > 0 && (
        <p>Computed again: {sentenceList([...reuse.recomputed])}.</p>
      )}
    </Card>
  );
}
