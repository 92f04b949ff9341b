import type { Job } from "../api/types";
import { capitalised, count } from "../format/units";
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
      {isIncremental && (
        <div className="columns">
          <Parts title="Carried over" parts={reuse.reused} />
          <Parts title="Computed again" parts={reuse.recomputed} />
        </div>
      )}
    </Card>
  );
}

function Parts({ title, parts }: { title: string; parts: string[] }) {
  return (
    <div>
      <h3 className="caption">{title}</h3>
      <ul>
        {parts.map((part) => (
          <li key={part}>{capitalised(part)}</li>
        ))}
        {!parts.length && <li>Nothing</li>}
      </ul>
    </div>
  );
}
