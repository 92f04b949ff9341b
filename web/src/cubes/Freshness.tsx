import type { Cube } from "../api/types";
import { Badge } from "../ui/Badge";

export function Freshness({ cube }: { cube: Cube }) {
  if (cube.fresh) return <Badge tone="good">Fresh</Badge>;
  if (cube.error)
    return cube.version ? <Badge tone="warn">Stale</Badge> : <Badge tone="bad">Not built</Badge>;
  return <Badge tone="busy">{cube.version ? "Refreshing" : "Building"}</Badge>;
}
