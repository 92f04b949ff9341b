import { useQuery } from "@tanstack/react-query";
import { Bookmark } from "lucide-react";
import type { Cube } from "../api/types";
import { searchOf, viewsQuery } from "../views/saved";
import { readView, searchToSave, type View } from "./view";

/** Names the saved view that is open, and says when the page no longer shows just that. */
export function SavedName({ cube, view }: { cube: Cube; view: View }) {
  const saved = useQuery(viewsQuery).data?.find(
    (each) => each.name === view.saved && each.cube === cube.name,
  );
  if (!saved) return null;
  const isChanged = searchToSave(readView(searchOf(saved), cube)) !== searchToSave(view);
  const isPartial = !saved.display.search && Object.keys(saved.slice.define ?? {}).length > 0;
  return (
    <span className="badge saved-name" data-tone="busy">
      <Bookmark />
      <span className="clip">{saved.name}</span>
      {isChanged ? <span>(changed)</span> : isPartial && <span>(without the measures that it defines)</span>}
    </span>
  );
}
