import { Check, Info, TriangleAlert } from "lucide-react";
import type { Attempt, Job } from "../api/types";
import { duration } from "../format/units";
import { Notice } from "../ui/Notice";
import { Marks } from "../ui/tips/Marks";
import { stageSeconds } from "./attempts";
import { stageColour } from "./describe";
import { verdictOf } from "./verdict";

/** The findings show only once the attempts have loaded, since they are computed from them. */
export function VerdictCard({ job, attempts }: { job: Job; attempts?: Attempt[] }) {
  const { headline, findings } = verdictOf(job, attempts ?? []);
  return (
    <section className="card stack verdict" aria-label="Verdict">
      <h2>{headline}</h2>
      {!job.finished_at && <progress aria-label="Progress" value={job.progress} />}
      {job.state === "succeeded" && job.stages.length > 2 && attempts && (
        <TimeSpent job={job} attempts={attempts} />
      )}
      {job.error && <Notice tone="bad">{job.error}</Notice>}
      {attempts && findings.length > 0 && (
        <ul>
          {findings.map(({ tone, text, advice }) => (
            <li key={text} data-tone={tone}>
              {tone === "good" ? <Check /> : tone === "warn" ? <TriangleAlert /> : <Info />}
              <span>
                {text} {advice && <strong>{advice}</strong>}
              </span>
            </li>
          ))}
        </ul>
      )}
    </section>
  );
}

function TimeSpent({ job: { stages }, attempts }: { job: Job; attempts: Attempt[] }) {
  const ran = stageSeconds(attempts);
  const told = (name: string) => `${name}: ${duration(ran.get(name) ?? 0)}`;
  return (
    <Marks>
      <div className="time-spent">
        {stages.map(({ name }) => (
          <span
            key={name}
            role="img"
            aria-label={told(name)}
            data-tip={told(name)}
            style={{ flexGrow: 1000 * (ran.get(name) ?? 0), borderColor: stageColour(stages, name) }}
          >
            <span>{name}</span>
          </span>
        ))}
      </div>
    </Marks>
  );
}
