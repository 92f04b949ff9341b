import { useMutation } from "@tanstack/react-query";
import { Trash2 } from "lucide-react";
import { type ReactNode, useEffect, useId, useRef, useState } from "react";
import { Button, IconButton } from "./Button";
import { ErrorNotice } from "./Notice";

type DialogProps = {
  title: string;
  onClose: () => void;
  action?: ReactNode;
  wide?: boolean;
  children: ReactNode;
};

export function Dialog({ title, onClose, action, wide, children }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} className={wide ? "wide" : undefined} aria-labelledby={id} onClose={onClose}>
      <div className="stack">
        <h2 id={id}>{title}</h2>
        {children}
        <div className="row push">
          <Button onClick={() => dialog.current?.close()}>{action ? "Cancel" : "Done"}</Button>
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

type DeleteProps = { verb?: string; what: string; remove: () => Promise<unknown>; children: ReactNode };

/** Asks first. `children` says what would be lost. */
export function DeleteButton({ verb = "Delete", what, remove, children }: DeleteProps) {
  const [asking, setAsking] = useState(false);
  const removal = useMutation({ mutationFn: remove, onSuccess: () => setAsking(false) });
  const close = () => {
    setAsking(false);
    removal.reset();
  };
  const confirm = (
    <Button kind="danger" busy={removal.isPending} onClick={() => removal.mutate()}>
      {verb}
    </Button>
  );
  return (
    <>
      <IconButton icon={Trash2} label={`${verb} ${what}`} onClick={() => setAsking(true)} />
      {asking && (
        <Dialog title={`${verb} ${what}?`} onClose={close} action={confirm}>
          <p>{children}</p>
          <ErrorNotice error={removal.error} />
        </Dialog>
      )}
    </>
  );
}
