import { type RefObject, useEffect, useRef } from "react";

/** Whether the latest input was a finger. Not every browser's click event says so. */
export function useTouch(): RefObject<boolean> {
  const touch = useRef(false);
  useEffect(() => {
    const listening = new AbortController();
    const options = { capture: true, signal: listening.signal };
    const note = (event: Event) => {
      touch.current = event instanceof PointerEvent && event.pointerType === "touch";
    };
    addEventListener("pointerdown", note, options);
    addEventListener("keydown", note, options);
    return () => listening.abort();
  }, []);
  return touch;
}
