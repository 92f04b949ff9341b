import { useQuery } from "@tanstack/react-query";
import { tablesQuery } from "../../api/queries";
import type { Table } from "../../api/types";
import { CountInput, Field, Select } from "../../ui/Inputs";
import { ColumnList } from "./ColumnList";
import { SettingsForm } from "./SettingsForm";

const LIMITS = [
  ["rows", "Most rows"],
  ["bytes", "Most bytes"],
  ["groups", "Most sort values"],
] as const;

export function LayoutSettings({ table }: { table: Table }) {
  const others = useQuery(tablesQuery).data?.filter(({ name }) => name !== table.name) ?? [];
  const { partition_by, sort_by, partition_like, unit_limit } = table.settings;
  const limit = typeof unit_limit === "number" ? { rows: unit_limit } : unit_limit;
  return (
    <SettingsForm
      table={table.name}
      section="layout"
      title="Layout"
      about="A second, sorted copy of the table. Jobs that group or join by its columns need no shuffle."
      saved={{
        by: [partition_by ?? []].flat(),
        sort: [sort_by ?? []].flat(),
        like: partition_like ?? "",
        rows: limit?.rows ?? null,
        bytes: limit?.bytes ?? null,
        groups: limit?.groups ?? null,
      }}
      patchOf={({ by, sort, like, ...limits }) => ({
        partition_by: by,
        sort_by: sort,
        partition_like: like || null,
        unit_limit: Object.values(limits).some((each) => each !== null) ? limits : null,
      })}
    >
      {(draft, edit) => (
        <>
          <ColumnList
            table={table}
            label="Partition by"
            adds="Add a column to partition by"
            none="Nothing"
            value={draft.by}
            onChange={(by) => edit({ by })}
          />
          <ColumnList
            table={table}
            label="Sort by"
            adds="Add a column to sort by"
            none="Nothing"
            value={draft.sort}
            onChange={(sort) => edit({ sort })}
          />
          <Field label="Partition like">
            <Select
              value={draft.like}
              options={[["", "No other table"], ...others.map(({ name }) => name)]}
              onChange={(like) => edit({ like })}
            />
          </Field>
          <fieldset>
            <legend className="caption">Unit limits</legend>
            <div className="row">
              {LIMITS.map(([name, label]) => (
                <Field key={name} label={label}>
                  <CountInput value={draft[name]} onChange={(most) => edit({ [name]: most ?? null })} />
                </Field>
              ))}
            </div>
          </fieldset>
        </>
      )}
    </SettingsForm>
  );
}
