import {
  type KeyboardEvent,
  type MouseEvent,
  type ReactNode,
  type SyntheticEvent,
  useLayoutEffect,
  useRef,
  useState,
} from "react";
import { stepped } from "./steps";
import { Tip } from "./Tip";
import { useTouch } from "./useTouch";

type Props = {
  /** If a click on a mark does something, a finger does it with its second tap, and this says so. */
  hint?: string;
  children: ReactNode;
};

type Shown = { mark: HTMLElement; by: "mouse" | "touch" | "key"; text?: string };

const markOf = ({ target }: SyntheticEvent) => (target as Element).closest<HTMLElement>("[data-tip]");

/** Gives each element in it that has `data-tip` a tooltip by mouse, touch and keyboard. Together they are one tab stop. */
export function Marks({ hint, children }: Props) {
  const ref = useRef<HTMLDivElement>(null);
  const touch = useTouch();
  const [shown, setShown] = useState<Shown>();
  const tabStop = useRef<HTMLElement>(undefined);
  const all = () => [...(ref.current?.querySelectorAll<HTMLElement>("[data-tip]") ?? [])];
  const show = (mark: HTMLElement | null, by: Shown["by"]) =>
    setShown(mark ? { mark, by, text: mark.dataset.tip } : undefined);
  const hide = () => setShown(undefined);
  const keepOneTabStop = () => {
    const marks = all();
    const kept = marks.find((mark) => mark === tabStop.current) ?? marks[0];
    for (const mark of marks) mark.tabIndex = mark === kept ? 0 : -1;
  };
  useLayoutEffect(() => {
    keepOneTabStop();
    // An update may have changed the mark's figure, or removed the mark.
    if (shown && !shown.mark.isConnected) hide();
    else if (shown && shown.text !== shown.mark.dataset.tip) show(shown.mark, shown.by);
  });

  const onClickCapture = (event: MouseEvent) => {
    const mark = markOf(event);
    if (!touch.current || (mark === shown?.mark && shown.by === "touch")) return hide();
    if (mark) event.stopPropagation();
    show(mark, "touch");
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const [mark, marks] = [markOf(event), all()];
    const next = mark ? stepped(event, marks.indexOf(mark), marks.length) : undefined;
    if (!mark || next === undefined) return;
    event.preventDefault();
    (inSameColumn(mark, event.key, marks) ?? marks[next])?.focus();
  };
  return (
    // biome-ignore lint/a11y/noStaticElementInteractions: the events are those of the marks in it
    <div
      ref={ref}
      className="marks"
      onPointerMove={(event) => {
        if (event.pointerType !== "touch" && markOf(event) !== (shown?.mark ?? null))
          show(markOf(event), "mouse");
      }}
      onPointerLeave={() => shown?.by === "mouse" && hide()}
      onClickCapture={onClickCapture}
      onKeyDown={onKeyDown}
      onFocus={(event) => {
        tabStop.current = markOf(event) ?? undefined;
        keepOneTabStop();
        if (event.target.matches(":focus-visible")) show(markOf(event), "key");
      }}
      onBlur={() => shown?.by === "key" && hide()}
    >
      {children}
      {shown && (
        <Tip
          owner={ref}
          anchor={() => shown.mark.getBoundingClientRect()}
          hint={shown.by === "touch" && hint}
          onDismiss={hide}
        >
          <div className="lines">{shown.text}</div>
        </Tip>
      )}
    </div>
  );
}

/** In a table, up and down keep to a column. */
function inSameColumn(mark: HTMLElement, key: string, marks: HTMLElement[]): HTMLElement | undefined {
  if (!(mark instanceof HTMLTableCellElement) || (key !== "ArrowUp" && key !== "ArrowDown")) return undefined;
  const column = marks.filter((each) => (each as HTMLTableCellElement).cellIndex === mark.cellIndex);
  return column[column.indexOf(mark) + (key === "ArrowUp" ? -1 : 1)] ?? mark;
}
