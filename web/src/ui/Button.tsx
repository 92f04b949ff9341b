import { Check, Copy, LoaderCircle, type LucideIcon } from "lucide-react";
import { type ComponentProps, type ReactNode, useRef, useState } from "react";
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

/** Text that can be selected as well, since browsers give a page on plain HTTP no clipboard. */
export function Snippet({ text, what }: { text: string; what: string }) {
  const [copied, setCopied] = useState<string>();
  const shown = useRef<HTMLPreElement>(null);
  const select = () => shown.current && getSelection()?.selectAllChildren(shown.current);
  const copy = () => navigator.clipboard.writeText(text).then(() => setCopied(text), select);
  return (
    <div className="snippet">
      <pre ref={shown} className="grow">
        {text}
      </pre>
      {navigator.clipboard && (
        <IconButton icon={copied === text ? Check : Copy} label={`Copy ${what}`} onClick={copy} />
      )}
    </div>
  );
}
