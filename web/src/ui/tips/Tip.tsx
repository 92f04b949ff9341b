import "./tips.css";
import { type ReactNode, type RefObject, useEffect, useEffectEvent, useLayoutEffect, useRef } from "react";
import { createPortal } from "react-dom";
import { type Box, placed } from "./placement";

type Props = {
  /** A press anywhere else dismisses it. */
  owner: RefObject<Element | null>;
  /** What it speaks of, in the window's coordinates. */
  anchor: () => Box | undefined;
  hint?: string | false;
  onDismiss: () => void;
  children: ReactNode;
};

export const TAP_AGAIN = "Tap again to filter";

/** A tooltip. It stays whole inside the window, follows a scroll, and goes on Escape. */
export function Tip({ owner, anchor, hint, onDismiss, children }: Props) {
  const ref = useRef<HTMLDivElement>(null);
  const place = useEffectEvent(() => {
    const [tip, box] = [ref.current, anchor()];
    if (!tip) return;
    const room = { width: document.documentElement.clientWidth, height: innerHeight };
    const at = box && placed(box, tip.getBoundingClientRect(), room);
    tip.style.visibility = at ? "" : "hidden";
    if (at) tip.style.translate = `${Math.round(at.left)}px ${Math.round(at.top)}px`;
  });
  const dismiss = useEffectEvent(onDismiss);
  useLayoutEffect(() => place());
  useEffect(() => {
    const listening = new AbortController();
    const options = { capture: true, signal: listening.signal };
    addEventListener("scroll", () => place(), options);
    addEventListener("resize", () => place(), options);
    addEventListener("keydown", ({ key }) => key === "Escape" && dismiss(), options);
    addEventListener(
      "pointerdown",
      ({ target }) => owner.current?.contains(target as Node) || dismiss(),
      options,
    );
    return () => listening.abort();
  }, [owner]);
  return createPortal(
    <div ref={ref} className="tooltip" role="tooltip">
      {children}
      {hint && <p className="muted">{hint}</p>}
    </div>,
    document.body,
  );
}
