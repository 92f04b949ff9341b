import { type ReactNode, useId } from "react";
import { Link } from "wouter";

type PageProps = {
  title: string;
  parent?: { title: string; href: string };
  status?: ReactNode;
  about?: ReactNode;
  actions?: ReactNode;
  /** Take exactly the window's height, for a page that scrolls inside itself. */
  fills?: boolean;
  children: ReactNode;
};

export function Page({ title, parent, status, about, actions, fills, children }: PageProps) {
  return (
    <div className={fills ? "page fills" : "page"}>
      <title>{`${title} · Cubemill`}</title>
      <header>
        {parent && (
          <>
            <Link className="crumb" href={parent.href}>
              {parent.title}
            </Link>
            <span className="crumb" aria-hidden>
              /
            </span>
          </>
        )}
        <h1>{title}</h1>
        {status}
        <div className="row wrap push">{actions}</div>
        {about && <p className="muted">{about}</p>}
      </header>
      {children}
    </div>
  );
}

type CardProps = {
  title?: string;
  note?: ReactNode;
  actions?: ReactNode;
  flush?: boolean;
  children: ReactNode;
};

export function Card({ title, note, actions, flush, children }: CardProps) {
  const id = useId();
  return (
    <section className="card" aria-labelledby={title && id}>
      {title && (
        <header>
          <h2 id={id}>{title}</h2>
          {note && <span className="muted">{note}</span>}
          {actions && <div className="row wrap push">{actions}</div>}
        </header>
      )}
      {flush ? children : <div className="body stack">{children}</div>}
    </section>
  );
}

/** Figures by their names. Those that are null are left out. */
export function Facts({ facts }: { facts: Record<string, ReactNode> }) {
  const known = Object.entries(facts).filter(([, value]) => value != null);
  return (
    <dl className="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
