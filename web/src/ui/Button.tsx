import { LoaderCircle, type LucideIcon } from "lucide-react";
import type { ComponentProps, ReactNode } from "react";
import { Link } from "wouter";

type Look = { icon?: LucideIcon; kind?: "primary" | "quiet" | "danger" };
type ButtonProps = ComponentProps<"button"> & Look & { busy?: boolean };

/** While it is busy it does nothing, but is not `disabled`, which would take the keyboard's focus away. */
export function Button({ icon: Icon, kind, busy, onClick, children, className = "", ...rest }: ButtonProps) {
  return (
    <button
      type="button"
      className={`button ${kind ?? ""} ${className}`}
      aria-disabled={busy || undefined}
      onClick={busy ? (event) => event.preventDefault() : onClick}
      {...rest}
    >
      {busy ? <LoaderCircle className="spin" /> : Icon && <Icon />}
      {children}
    </button>
  );
}

export function IconButton({ label, ...rest }: ButtonProps & { label: string }) {
  return <Button kind="quiet" className="square" aria-label={label} title={label} {...rest} />;
}

export function LinkButton({
  icon: Icon,
  kind,
  href,
  children,
}: Look & { href: string; children: ReactNode }) {
  return (
    <Link href={href} className={`button ${kind ?? ""}`}>
      {Icon && <Icon />}
      {children}
    </Link>
  );
}
