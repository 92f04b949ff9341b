/** Make a double click, or a held Enter, act once on every button and link. */

const CONTROLS = "button, a[href], summary";

const isIn = ({ target }: Event, selector: string) => target instanceof Element && !!target.closest(selector);

/**
 * The second click is dropped wherever it lands, since the first may have put something else under the pointer:
 * Retry in place of Cancel, or the cell behind a menu. A button that is meant to be pressed in quick succession,
 * such as a pager's, opts out with `data-repeats`.
 */
export function ignoreRepeatedClicks() {
  let beganOnControl = false;
  const drop = (event: Event) => {
    if (isIn(event, "[data-repeats]")) return;
    event.preventDefault();
    event.stopImmediatePropagation();
  };
  const onClick = (event: MouseEvent) => {
    // `detail` counts the clicks in a row. It is 0 for the keyboard and for scripts.
    if (event.detail === 1) beganOnControl = isIn(event, CONTROLS);
    else if (event.detail > 1 && (beganOnControl || isIn(event, CONTROLS))) drop(event);
  };
  const onMouseDown = (event: MouseEvent) => {
    // It would move the focus, or select a word of what has just appeared.
    if (event.detail > 1 && beganOnControl) drop(event);
  };
  const onKeyDown = (event: KeyboardEvent) => {
    if (event.repeat && event.key === "Enter" && isIn(event, `${CONTROLS}, input`)) drop(event);
  };
  addEventListener("click", onClick, { capture: true });
  addEventListener("mousedown", onMouseDown, { capture: true });
  addEventListener("keydown", onKeyDown, { capture: true });
}
