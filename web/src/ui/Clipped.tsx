import type { PointerEvent, ReactNode } from "react";

function titleIfCut({ currentTarget: text }: PointerEvent<HTMLElement>) {
  text.title = text.scrollWidth > text.clientWidth ? text.textContent : "";
}

/** A user's text on one line, cut at its own end whichever way it runs. Pointing at it shows it whole. */
export function Clipped({ children }: { children: ReactNode }) {
  return (
    <span className="clip" dir="auto" onPointerEnter={titleIfCut}>
      {children}
    </span>
  );
}
