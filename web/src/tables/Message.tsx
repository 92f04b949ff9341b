import { Link } from "wouter";
import { ApiError, hasStatus } from "../api/client";
import { links } from "../app/links";
import { ErrorNotice, Notice } from "../ui/Notice";
import { columnIn, type Mention, partsOf, type Section } from "./messages";
import "./tables.css";

export function sectionLink(table: string, section: Section): string {
  return section === "source" ? links.table(table) : `${links.tableSettings(table)}=${section}`;
}

type Props = {
  /** The one whose settings it may mean, if that exists yet. */
  table?: string;
  /** In a preview, goes to a reading option's control. */
  correct?: (mention: Mention, column?: string) => void;
};

/** A message from the server, in which each option that it names leads to its control. */
export function Message({ text, table, correct }: Props & { text: string }) {
  // Leaving a preview would lose its file.
  const target = correct && "_blank";
  const parts = partsOf(text).map((part, position) => {
    // A quoted name is a part of its own, so a right-to-left one reorders nothing around it.
    if (typeof part === "string") return /^['"]/.test(part) ? <bdi key={position}>{part}</bdi> : part;
    if (correct && (part.option || !table)) {
      return (
        <button
          key={position}
          type="button"
          className="mention"
          onClick={() => correct(part, columnIn(text))}
        >
          {part.text}
        </button>
      );
    }
    if (!table) return part.text;
    const Anchor = target ? "a" : Link;
    return (
      <Anchor key={position} className="mention" href={sectionLink(table, part.section)} target={target}>
        {part.text}
      </Anchor>
    );
  });
  return <span>{parts}</span>;
}

export function TableError({ error, ...rest }: Props & { error: Error | null }) {
  if (!(error instanceof ApiError) || hasStatus(error, 0)) return <ErrorNotice error={error} />;
  return (
    <Notice tone="bad">
      <Message text={error.message} {...rest} />
    </Notice>
  );
}
