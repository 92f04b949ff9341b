import { useMutation } from "@tanstack/react-query";
import { Trash2 } from "lucide-react";
import { type ReactNode, type SyntheticEvent, useEffect, useId, useRef, useState } from "react";
import { Button, IconButton } from "./Button";
import { ErrorNotice, Notice } from "./Notice";

type DialogProps = {
  title: string;
  onClose: () => void;
  action?: ReactNode;
  wide?: boolean;
  children: ReactNode;
};

function buttonOfOpenMenu() {
  const menu = document.activeElement?.closest(".popover");
  return menu && document.querySelector<HTMLElement>(`[aria-controls="${menu.id}"]`);
}

export function Dialog({ title, onClose, action, wide, children }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  // The menu is gone by the time that the effect runs.
  const [menuButton] = useState(buttonOfOpenMenu);
  useEffect(() => {
    const opener = menuButton ?? (document.activeElement as HTMLElement | null);
    dialog.current?.showModal();
    // The browser gives the focus back when a dialog is closed, but not when it is removed.
    return () => {
      if (document.activeElement === document.body) opener?.focus({ preventScroll: true });
    };
  }, [menuButton]);
  // The `close` event comes a frame late, when `onClose` could undo what the user has done since.
  const isClosed = useRef(false);
  const close = () => {
    if (isClosed.current) return;
    isClosed.current = true;
    dialog.current?.close();
    onClose();
  };
  // React passes up the same events from a dialog or a file input inside this one.
  const closeIfOwn = ({ target }: SyntheticEvent) => target === dialog.current && close();
  return (
    <dialog
      ref={dialog}
      className={wide ? "wide" : undefined}
      aria-labelledby={id}
      onCancel={closeIfOwn}
      onClose={closeIfOwn}
    >
      <div className="stack">
        <h2 id={id}>{title}</h2>
        {children}
        <div className="row wrap push">
          <Button onClick={close}>{action ? "Cancel" : "Done"}</Button>
          {action}
        </div>
      </div>
    </dialog>
  );
}

/** For an action that has no place on the page to say that it failed. */
export function FailureDialog({
  title,
  action,
}: {
  title: string;
  action: { error: Error | null; reset: () => void };
}) {
  return (
    action.error && (
      <Dialog title={title} onClose={action.reset}>
        <ErrorNotice error={action.error} />
      </Dialog>
    )
  );
}

type ConfirmProps = {
  title: string;
  verb: string;
  act: () => Promise<unknown>;
  onClose: () => void;
  /** For what is worse than usual. */
  warning?: ReactNode;
  children: ReactNode;
};

/** Asks before an action that cannot be undone, and closes once it is done. `children` says what would be lost. */
export function ConfirmDialog({ title, verb, act, onClose, warning, children }: ConfirmProps) {
  const action = useMutation({ mutationFn: act, onSuccess: () => onClose() });
  const confirm = (
    <Button kind="danger" busy={action.isPending} onClick={() => action.mutate()}>
      {warning ? `${verb} anyway` : verb}
    </Button>
  );
  return (
    <Dialog title={title} onClose={onClose} action={confirm}>
      <p>{children}</p>
      {warning && <Notice tone="warn">{warning}</Notice>}
      <ErrorNotice error={action.error} />
    </Dialog>
  );
}

type DeleteProps = Pick<ConfirmProps, "warning" | "children"> & {
  verb?: string;
  what: string;
  remove: () => Promise<unknown>;
};

export function DeleteButton({ verb = "Delete", what, remove, ...rest }: DeleteProps) {
  const [asking, setAsking] = useState(false);
  return (
    <>
      <IconButton icon={Trash2} label={`${verb} ${what}`} onClick={() => setAsking(true)} />
      {asking && (
        <ConfirmDialog
          title={`${verb} ${what}?`}
          verb={verb}
          act={remove}
          onClose={() => setAsking(false)}
          {...rest}
        />
      )}
    </>
  );
}
