import { useRef } from "react";

/** For a list whose items have buttons that remove them, and would take the focus away with them. */
export function useFocusFallback() {
  const adder = useRef<HTMLDivElement>(null);
  return [adder, () => adder.current?.querySelector("button")?.focus({ preventScroll: true })] as const;
}
