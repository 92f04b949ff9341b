import { Value } from "../../ui/Value";
import type { Heading } from "../pivot";

export const nameOf = ({ lineage }: Heading) => lineage.map(({ text }) => text).join(" / ") || "All";

export function Name({ heading: { lineage } }: { heading: Heading }) {
  return lineage.length
    ? lineage.map(({ path, text }, level) => (
        <span key={level}>
          {level > 0 && " / "}
          <bdi>
            <Value value={path.at(-1)} text={text} />
          </bdi>
        </span>
      ))
    : "All";
}
