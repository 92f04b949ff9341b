import { capitalised } from "../format/units";
import { isTemporal } from "../format/values";
import { MONTHS, WEEKDAYS } from "../time/levels";
import { Checkbox, Field, Select } from "../ui/Inputs";
import { Card } from "../ui/Page";
import { type Draft, type Source, type Time, withTime } from "./draft";

const ZONES = [...new Set(["UTC", ...Intl.supportedValuesOf("timeZone")])];

type Props = { draft: Draft; sources: Source[]; onChange: (draft: Draft) => void };

export function TimeSettings({ draft, sources, onChange }: Props) {
  const { time } = draft;
  const candidates = sources.filter(({ type }) => isTemporal(type));
  const isDate = (column?: string) => candidates.find(({ label }) => label === column)?.type === "DATE";
  const set = (changes: Partial<Time>) =>
    onChange(withTime(draft, { column: "", ...time, ...changes }, sources));
  const choose = (column: string) =>
    column
      ? set({ column, ...(isDate(column) && { grain: undefined }) })
      : onChange({ ...draft, time: undefined });
  if (!time && !candidates.length) return null;
  return (
    <Card title="Time" note="Adds day, week, month, quarter and year, and measures over time">
      <div className="row pair">
        <Field label="Time column">
          <Select
            value={time?.column ?? ""}
            options={[["", "None"], ...candidates.map(({ label }) => label)]}
            onChange={choose}
          />
        </Field>
        {time && (
          <Field label="Time zone">
            <Select value={time.zone ?? "UTC"} options={ZONES} onChange={(zone) => set({ zone })} />
          </Field>
        )}
      </div>
      {time && (
        <div className="row pair">
          <Field label="Weeks start on">
            <Select
              value={time.week_start ?? "monday"}
              options={WEEKDAYS.map((day) => [day, capitalised(day)] as const)}
              onChange={(week_start) => set({ week_start })}
            />
          </Field>
          <Field label="The fiscal year starts in">
            <Select
              value={String(time.fiscal_year_start ?? 1)}
              options={MONTHS.map((month, position) => [String(position + 1), month] as const)}
              onChange={(month) => set({ fiscal_year_start: Number(month) })}
            />
          </Field>
        </div>
      )}
      {time && (!isDate(time.column) || time.grain === "hour") && (
        <Checkbox
          label="Keep hours too"
          checked={time.grain === "hour"}
          onChange={(hours) => set({ grain: hours ? "hour" : undefined })}
        />
      )}
    </Card>
  );
}
