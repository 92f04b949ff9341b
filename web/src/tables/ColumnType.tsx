/** The type of a column that has held no value yet. */
export const UNKNOWN_TYPE = '"NULL"';

export function ColumnType({ type }: { type: string }) {
  if (type === UNKNOWN_TYPE) return <span className="muted">no values yet</span>;
  return (
    <code className="muted clip" title={type}>
      {type.toLowerCase()}
    </code>
  );
}
