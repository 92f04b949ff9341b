import { Plus, X } from "lucide-react";
import { useState } from "react";
import { columnNames, tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { IconButton } from "../ui/Button";
import { Select } from "../ui/Inputs";
import { AddMenu } from "../ui/Menu";
import { type Draft, type Join, sourcesOf, startingJoin } from "./draft";
import { Relationship } from "./Relationship";

const TYPES = [
  ["left", "Keep rows with no match"],
  ["inner", "Drop rows with no match"],
] as const;

type Props = { draft: Draft; tables: Table[]; onChange: (joins: Join[]) => void };

export function Joins({ draft, tables, onChange }: Props) {
  const joins = draft.joins ?? [];
  const [following, setFollowing] = useState<string[]>([]);
  const add = (join: Join) => {
    setFollowing([...following, join.as ?? join.table]);
    onChange([...joins, join]);
  };
  return (
    <>
      {joins.map((join, position) => {
        const name = join.as ?? join.table;
        const earlier = sourcesOf({ from: draft.from, joins: joins.slice(0, position) }, tables).map(
          ({ label }) => label,
        );
        const own = columnNames(tableNamed(tables, join.table));
        const pairs = Object.entries(join.on);
        const set = (changes: Partial<Join>) => onChange(joins.with(position, { ...join, ...changes }));
        const setPairs = (next: [string, string][]) => set({ on: Object.fromEntries(next) });
        const free = earlier.filter((column) => !Object.hasOwn(join.on, column));
        return (
          <fieldset key={name} className="stack join" aria-label={`Join with ${name}`}>
            <div className="row">
              <strong className="clip grow">Join {name}</strong>
              <Select
                aria-label="Kind of join"
                value={join.type ?? "inner"}
                options={TYPES}
                onChange={(type) => set({ type })}
              />
              <IconButton
                icon={X}
                label={`Remove the join with ${name}`}
                onClick={() => onChange(joins.toSpliced(position, 1))}
              />
            </div>
            {pairs.map(([left, right], pair) => (
              <div key={pair} className="row">
                <Select
                  className="grow"
                  aria-label="Column so far"
                  value={left}
                  options={[left, ...free]}
                  onChange={(column) => setPairs(pairs.with(pair, [column, right]))}
                />
                =
                <Select
                  className="grow"
                  aria-label={`Column of ${name}`}
                  value={right}
                  options={own}
                  onChange={(column) => setPairs(pairs.with(pair, [left, column]))}
                />
                {pair ? (
                  <IconButton
                    icon={X}
                    label="Remove this pair"
                    onClick={() => setPairs(pairs.toSpliced(pair, 1))}
                  />
                ) : (
                  <IconButton
                    icon={Plus}
                    label="Match another pair of columns"
                    disabled={!free.length}
                    onClick={() => setPairs([...pairs, [free[0] ?? "", right]])}
                  />
                )}
              </div>
            ))}
            <Relationship
              from={draft.from}
              joins={joins.slice(0, position + 1)}
              follows={following.includes(name)}
              onChange={(relationship, byUser) => {
                if (byUser) setFollowing(following.filter((each) => each !== name));
                set({ relationship });
              }}
            />
          </fieldset>
        );
      })}
      <div>
        <AddMenu
          label="Join a table"
          labelled
          choices={tables.map((table) => ({
            name: table.name,
            choose: () => add(startingJoin(draft, table, tables)),
          }))}
        />
      </div>
    </>
  );
}
