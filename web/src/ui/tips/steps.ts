import type { KeyboardEvent } from "react";

const PAGE = 10;

/** Where a key moves to among so many marks in a row. Undefined for any other key. */
export function stepped({ key, altKey }: KeyboardEvent, from: number, marks: number): number | undefined {
  const steps: Record<string, number> = {
    ArrowLeft: -1,
    ArrowUp: -1,
    ArrowRight: 1,
    ArrowDown: 1,
    PageUp: -PAGE,
    PageDown: PAGE,
    Home: -marks,
    End: marks,
  };
  const step = altKey ? undefined : steps[key];
  return step && Math.max(0, Math.min(from + step, marks - 1));
}
