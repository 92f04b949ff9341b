import type { PointerEvent, ReactNode } from "react";

function titleIfCut({ currentTarget: text }: PointerEvent<HTMLElement>) {
  const isCut = text.scrollWidth > text.clientWidth || text.scrollHeight > text.clientHeight;
  text.title = isCut ? text.textContent : "";
}

/** A user's text, cut at its own end whichever way it runs. Pointing at it shows it whole. */
export function Clipped({ children }: { children: ReactNode }) {
  return (
    <span className="clip" dir="auto" onPointerEnter={titleIfCut}>
      {children}
    </span>
  );
}
