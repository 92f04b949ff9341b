import { useEffect, useLayoutEffect, useRef } from "react";

/**
 * When an update removes what had the focus, a browser drops it, and the keyboard starts again from the top of the
 * page. This gives it to what took its place, or meanwhile to the element that holds both.
 */
export function useKeptFocus<T extends HTMLElement>(successor: string) {
  const ref = useRef<T>(null);
  const held = useRef<Element>(undefined);
  useEffect(() => {
    const listening = new AbortController();
    const note = ({ target, type }: Event) => {
      const isInside = target instanceof Element && ref.current?.contains(target);
      if (!isInside) held.current = undefined;
      else if (type === "focusin") held.current = target;
    };
    for (const type of ["focusin", "pointerdown"]) addEventListener(type, note, { signal: listening.signal });
    return () => listening.abort();
  }, []);
  useLayoutEffect(() => {
    const [holder, was] = [ref.current, held.current];
    if (!holder || !was || (was !== holder && was.isConnected && !was.closest("[inert]"))) return;
    const next = [...holder.querySelectorAll<HTMLElement>(successor)].find(
      (each) => !each.closest("[inert]"),
    );
    (next ?? holder).focus({ preventScroll: true });
  });
  return ref;
}
