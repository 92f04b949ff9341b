import { Plus, X } from "lucide-react";
import { useState } from "react";
import { columnNames, tableNamed } from "../api/tables";
import type { Table } from "../api/types";
import { IconButton } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { Select } from "../ui/Inputs";
import { AddMenu } from "../ui/Menu";
import { type Draft, type Join, sourcesOf } from "./draft";
import { likelyKeys, startingJoin } from "./guesses";
import { Relationship } from "./Relationship";
import { useFocusFallback } from "./useFocusFallback";

const TYPES = [
  ["left", "Keep rows with no match"],
  ["inner", "Drop rows with no match"],
] as const;

type Props = { draft: Draft; tables: Table[]; onChange: (joins: Join[]) => void };

export function Joins({ draft, tables, onChange }: Props) {
  const joins = draft.joins ?? [];
  const [adder, focusAdder] = useFocusFallback();
  // A join that follows the check of its keys has an entry, with the guesses to try if those keys repeat.
  const [untried, setUntried] = useState(new Map<string, Join["on"][] | undefined>());
  const add = (table: Table) => {
    const [first, ...others] = likelyKeys(draft, table, tables);
    const join = startingJoin(draft, table, first);
    // If all of them repeat, the first is still the likeliest.
    setUntried(new Map(untried).set(join.as ?? join.table, others.length ? [...others, join.on] : []));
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
        const keys = untried.get(name);
        const follow = (next?: Join["on"][]) => setUntried(new Map(untried).set(name, next));
        const setPairs = (next: [string, string][]) => {
          // A relationship that was declared for other columns says nothing of these.
          follow([]);
          set({ on: Object.fromEntries(next), relationship: "one_to_many" });
        };
        const free = earlier.filter((column) => !Object.hasOwn(join.on, column));
        return (
          <fieldset key={name} className="stack join" aria-label={`Join with ${name}`}>
            <div className="row heading">
              <strong className="row grow">
                Join <Clipped>{name}</Clipped>
              </strong>
              <Select
                aria-label="Kind of join"
                value={join.type ?? "inner"}
                options={TYPES}
                onChange={(type) => set({ type })}
              />
              <IconButton
                icon={X}
                label={`Remove the join with ${name}`}
                onClick={() => {
                  focusAdder();
                  onChange(joins.toSpliced(position, 1));
                }}
              />
            </div>
            {pairs.map(([left, right], pair) => (
              <div key={pair} className="row">
                <Select
                  className="grow"
                  aria-label="Column so far"
                  value={left}
                  options={[left, ...free].filter(Boolean)}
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
              follows={!!keys}
              onRepeats={
                keys?.[0] &&
                (() => {
                  follow(keys.slice(1));
                  set({ on: keys[0] });
                })
              }
              onChange={(relationship, byUser) => {
                if (byUser) follow(undefined);
                set({ relationship });
              }}
            />
          </fieldset>
        );
      })}
      <div ref={adder}>
        <AddMenu
          label="Join a table"
          labelled
          choices={tables.map((table) => ({
            name: table.name,
            choose: () => add(table),
          }))}
        />
      </div>
    </>
  );
}
