import { type ReactNode, useEffect, useRef } from "react";
import { useParameters } from "../../app/links";
import type { Section } from "../messages";

/** A part of the settings that a message can link to. It then comes into view, and takes the focus. */
export function Linked({ section, children }: { section: Section; children: ReactNode }) {
  const part = useRef<HTMLDivElement>(null);
  const isWanted = useParameters().get("settings") === section;
  useEffect(() => {
    if (!isWanted) return;
    // A change of page first moves the focus to the top.
    const frame = requestAnimationFrame(() => {
      part.current?.scrollIntoView({ block: "center" });
      part.current?.focus({ preventScroll: true });
    });
    return () => cancelAnimationFrame(frame);
  }, [isWanted]);
  return (
    <div ref={part} className="linked" tabIndex={-1} data-wanted={isWanted || undefined}>
      {children}
    </div>
  );
}
