import { LoaderCircle, type LucideIcon } from "lucide-react";
import type { ComponentProps, ReactNode } from "react";
import { Link } from "wouter";

type Look = { icon?: LucideIcon; kind?: "primary" | "quiet" | "danger" };
type ButtonProps = ComponentProps<"button"> & Look & { busy?: boolean };

export function Button({ icon: Icon, kind, busy, disabled, children, className = "", ...rest }: ButtonProps) {
  return (
    <button
      type="button"
      className={`button ${kind ?? ""} ${className}`}
      disabled={disabled || busy}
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
