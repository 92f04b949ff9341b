import { CircleAlert, LoaderCircle, type LucideIcon } from "lucide-react";
import type { ReactNode } from "react";
import { hasStatus, isOutage } from "../api/client";
import { Button } from "./Button";
import { Notice } from "./Notice";

export function Loading({ children = "Loading…" }: { children?: ReactNode }) {
  return (
    <div className="state" role="status">
      <LoaderCircle className="spin" />
      {children}
    </div>
  );
}

type EmptyProps = { icon?: LucideIcon; title: string; children?: ReactNode; action?: ReactNode };

export function Empty({ icon: Icon, title, children, action }: EmptyProps) {
  return (
    <div className="state">
      {Icon && <Icon />}
      <strong>{title}</strong>
      {children && <p>{children}</p>}
      {action}
    </div>
  );
}

function headingOf(error: Error): string {
  if (hasStatus(error, 404)) return "Not found";
  return hasStatus(error, 403) ? "Not allowed" : "This could not be shown";
}

export function Failed({ error, retry }: { error: Error; retry: () => void }) {
  return (
    <div className="state" role="alert">
      <CircleAlert />
      <strong>{headingOf(error)}</strong>
      <p>{error.message}</p>
      {isOutage(error) && <p>This will load by itself once the server is back.</p>}
      <Button onClick={() => retry()}>Try again</Button>
    </div>
  );
}

type Query<T> = { data: T | undefined; error: Error | null; refetch: () => unknown };

/** Gives a query its loading and error states. What has loaded stays up through an outage, with a warning. */
export function Loaded<T>({ query, children }: { query: Query<T>; children: (data: T) => ReactNode }) {
  const { data, error } = query;
  if (error && (data === undefined || hasStatus(error, 404)))
    return <Failed error={error} retry={query.refetch} />;
  if (data === undefined) return <Loading />;
  return (
    <>
      {error && <Notice tone="warn">This may be out of date. {error.message}</Notice>}
      {children(data)}
    </>
  );
}
