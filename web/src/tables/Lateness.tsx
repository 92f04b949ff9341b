import type { Table } from "../api/types";
import { Ago } from "../ui/Ago";
import { Notice } from "../ui/Notice";

export function Lateness({ table }: { table: Table }) {
  if (!table.late || !table.due_at) return null;
  return (
    <Notice tone="warn">
      This table is late. It expects a batch every {table.settings.expect?.every}, and the next was due{" "}
      <Ago time={table.due_at} />.
    </Notice>
  );
}
