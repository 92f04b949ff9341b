export type Box = Pick<DOMRect, "left" | "right" | "top" | "bottom">;
type Size = { width: number; height: number };

const GAP = 6;

/** Above its anchor, where no hand covers it, or else below. Undefined if the anchor is out of sight. */
export function placed(anchor: Box, tip: Size, room: Size): { left: number; top: number } | undefined {
  if (anchor.bottom < 0 || anchor.top > room.height || anchor.right < 0 || anchor.left > room.width) return;
  const within = (start: number, size: number, most: number) =>
    Math.max(GAP, Math.min(start, most - size - GAP));
  const above = anchor.top - GAP - tip.height;
  return {
    left: within((anchor.left + anchor.right - tip.width) / 2, tip.width, room.width),
    top: within(above >= GAP ? above : anchor.bottom + GAP, tip.height, room.height),
  };
}
