import "./plans.css";
import { sum } from "d3-array";
import type { Outline } from "../api/types";
import { bytes, capitalised, compact, count } from "../format/units";
import { Facts } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Lattice } from "./Lattice";

export function PlanDetails({ plan }: { plan: Outline }) {
  const { cuboids, decisions, stages } = plan;
  return (
    <>
      <Facts
        facts={{
          Cuboids: cuboids.length ? count(cuboids.length) : null,
          "Cells, estimated": cuboids.length ? compact(sum(cuboids, ({ cells }) => cells)) : null,
          "Size, estimated": cuboids.length ? bytes(sum(cuboids, (cuboid) => cuboid.bytes)) : null,
          Stages: stages.length,
          Tasks: count(sum(stages, ({ tasks }) => tasks)),
        }}
      />
      {cuboids.length > 0 && <Lattice cuboids={cuboids} />}
      <dl className="decisions">
        {decisions.map(({ topic, choice, reason }, position) => (
          <div key={position}>
            <dt>{capitalised(topic)}</dt>
            <dd>
              <strong>{capitalised(choice)}</strong>
              <p className="muted">{capitalised(reason)}</p>
            </dd>
          </div>
        ))}
      </dl>
      <details>
        <summary>The plan as text</summary>
        <Snippet what="the plan" text={plan.text} />
      </details>
    </>
  );
}
