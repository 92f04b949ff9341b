import { type ReactNode, useState } from "react";
import type { Column } from "../api/types";
import { narrowedFloat } from "../format/floats";
import { count } from "../format/units";
import { isNumeric } from "../format/values";
import { Button } from "./Button";
import { Clipped } from "./Clipped";
import { Value } from "./Value";

export type TableColumn<Row> = {
  title: string;
  heading?: ReactNode;
  kind?: "number" | "prose" | "number actions";
  cell: (row: Row) => ReactNode;
};

type Props<Row> = {
  label: string;
  columns: TableColumn<Row>[];
  rows: Row[];
  /** Needed if rows hold state and can move. */
  keyOf?: (row: Row) => string;
  short?: boolean;
};

const STEP = 200;
const LONGEST_UNCLIPPED = 24;

export function DataTable<Row>({ label, columns, rows, keyOf, short }: Props<Row>) {
  const [shown, setShown] = useState(STEP);
  const keyed = columns.map((column, position) => ({ ...column, key: position }));
  return (
    <section
      className={short ? "table-scroll short" : "table-scroll"}
      aria-label={`${label}, table`}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
      tabIndex={0}
    >
      <table className="table" aria-label={label}>
        <thead>
          <tr>
            {keyed.map(({ key, title, heading, kind }) => (
              <th key={key} className={kind} scope="col">
                {heading ?? <Clipped>{title}</Clipped>}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row, position) => (
            <tr key={keyOf?.(row) ?? position}>
              {keyed.map(({ key, kind, cell }) => (
                <td key={key} className={kind}>
                  <Cell kind={kind}>{cell(row)}</Cell>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > shown && (
        <Button kind="quiet" data-repeats onClick={() => setShown(shown + STEP)}>
          Show more of the {count(rows.length)}
        </Button>
      )}
    </section>
  );
}

function Cell({ kind, children }: { kind?: string; children: ReactNode }) {
  if (children == null) return <span className="muted">–</span>;
  const isLong = !kind && typeof children === "string" && children.length > LONGEST_UNCLIPPED;
  return isLong ? <Clipped>{children}</Clipped> : children;
}

export function actionsColumn<Row>(cell: (row: Row) => ReactNode): TableColumn<Row> {
  const heading = <span className="unseen">Actions</span>;
  return { title: "Actions", heading, kind: "number actions", cell: (row) => cell(row) ?? "" };
}

/** The columns of a table of rows from the API. Any may be an id or a year, so none gets separators. */
export function valueColumns(columns: readonly Column[]): TableColumn<unknown[]>[] {
  return columns.map(({ name, type }, position) => ({
    title: name,
    kind: isNumeric(type) ? "number" : undefined,
    cell: (row) => (
      <Clipped>
        <Value value={narrowedFloat(row[position], type)} />
      </Clipped>
    ),
  }));
}
