import { type RefObject, useLayoutEffect, useState } from "react";
import { TAP_AGAIN, Tip } from "../../ui/tips/Tip";

type Props = { grid: RefObject<HTMLElement | null>; hint: boolean; onDismiss: () => void };

/** Shows the keyboard or a finger what pointing at the current cell would. */
export function CellTip({ grid, hint, onDismiss }: Props) {
  const cell = () => grid.current?.querySelector<HTMLElement>("[data-current]") ?? undefined;
  const [text, setText] = useState("");
  useLayoutEffect(() => setText(unseenText(cell())));
  const anchor = () => {
    const [box, sheet] = [cell()?.getBoundingClientRect(), grid.current?.getBoundingClientRect()];
    return box && sheet && box.bottom > sheet.top && box.top < sheet.bottom ? box : undefined;
  };
  return (
    (text || hint) && (
      <Tip owner={grid} anchor={anchor} hint={hint && TAP_AGAIN} onDismiss={onDismiss}>
        <div className="lines">{text}</div>
      </Tip>
    )
  );
}

/** A name that is cut short, and a description or the digits that rounding hides. */
function unseenText(cell?: HTMLElement): string {
  if (!cell) return "";
  const name = cell.querySelector(".clip");
  const isCut = name && name.scrollWidth > name.clientWidth;
  const isPlain = !cell.textContent || cell.title === cell.textContent.replaceAll(",", "");
  return [isCut && name.textContent, !isPlain && cell.title].filter(Boolean).join("\n");
}
