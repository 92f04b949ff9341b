import { Check } from "lucide-react";
import { type FormEvent, useState } from "react";
import type { Cube, Filter } from "../api/types";
import { DurationInput } from "../time/DurationInput";
import { dayInWords, isDay } from "../time/days";
import { Button } from "../ui/Button";
import { Field, Select, TextInput } from "../ui/Inputs";
import { MenuItem, useCloseMenu } from "../ui/Menu";
import { rangeInWords, spanInWords, spanOf, withRange } from "./dates";
import { asRelative } from "./filters";
import type { ViewProps } from "./view";

const LAST = ["7 days", "30 days", "90 days", "12 months"];
const THIS = ["week", "month", "quarter", "year"];
const THIS_FISCAL = ["fiscal_quarter", "fiscal_year"];

type Props = ViewProps & { cube: Cube };

export function DateRange(props: Props) {
  const { cube, view, change } = props;
  const close = useCloseMenu();
  const choose = (range?: Filter) => {
    change({ where: withRange(view.where, cube, range) });
    close();
  };
  const periods = cube.time?.fiscal_year_start === 1 ? THIS : [...THIS, ...THIS_FISCAL];
  const presets = [
    undefined,
    ...LAST.map((last) => ({ last })),
    ...periods.map((level) => ({ this: level })),
  ];
  const { first_day: from, last_day: to, zone } = cube.time ?? {};
  return (
    <div className="date-range">
      <div>
        {(presets as (Filter | undefined)[]).map((range) => {
          const title = rangeInWords({ where: withRange({}, cube, range) }, cube);
          return (
            <MenuItem key={title} onSelect={() => choose(range)}>
              {title}
              {title === rangeInWords(view, cube) && <Check />}
            </MenuItem>
          );
        })}
      </div>
      <div className="stack">
        <LastForm {...props} choose={choose} />
        <AsOf {...props} />
        <hr />
        <DaysForm {...props} choose={choose} />
        <p className="caption">
          {from && to && `The cube has rows for ${spanInWords({ from, to })}. `}Days are in {zone}.
        </p>
      </div>
    </div>
  );
}

type FormProps = Props & { choose: (range?: Filter) => void };

const submitting = (action: () => void) => (event: FormEvent) => {
  event.preventDefault();
  action();
};

function LastForm({ view, choose }: FormProps) {
  const [last, setLast] = useState(asRelative(view.where.day)?.last ?? "14 days");
  return (
    <form className="row" aria-label="A relative range" onSubmit={submitting(() => choose({ last }))}>
      Last
      <DurationInput value={last} onChange={setLast} />
      <Button className="push" type="submit">
        Apply
      </Button>
    </form>
  );
}

function AsOf({ cube, view, change }: Props) {
  const lastDay = cube.time?.last_day;
  const [isOther, setIsOther] = useState(!!view.asOf && view.asOf !== lastDay);
  const options = [
    ["today", "Today"] as const,
    ...(lastDay ? [["last", `${dayInWords(lastDay)}, the last day with rows`] as const] : []),
    ["other", "Another day"] as const,
  ];
  const choose = (choice: string) => {
    setIsOther(choice === "other");
    if (choice !== "other") change({ asOf: (choice === "last" && lastDay) || undefined });
  };
  const [typed, setTyped] = useState(view.asOf ?? "");
  const type = (day: string) => {
    setTyped(day);
    // A year is 0002 on its way to 2025.
    if (isDay(day) && day >= "1000") change({ asOf: day });
  };
  return (
    <div className="row ends">
      <Field label="Count back from">
        <Select
          value={isOther ? "other" : view.asOf ? "last" : "today"}
          options={options}
          onChange={choose}
        />
      </Field>
      {isOther && (
        <TextInput type="date" aria-label="The day to count back from" value={typed} onChange={type} />
      )}
    </div>
  );
}

function DaysForm({ cube, view, choose }: FormProps) {
  const span = spanOf(view, cube);
  const [from, setFrom] = useState(span.from ?? "");
  const [to, setTo] = useState(span.to ?? "");
  const isReversed = !!to && from > to;
  const apply = () => {
    if (!isReversed) choose(from || to ? { gte: from || undefined, lte: to || undefined } : undefined);
  };
  return (
    <form className="row wrap ends" aria-label="A fixed range" onSubmit={submitting(apply)}>
      <Field label="From">
        <TextInput type="date" max="9999-12-31" value={from} onChange={setFrom} />
      </Field>
      <Field label="Up to and including">
        <TextInput
          type="date"
          aria-invalid={isReversed}
          min="1000-01-01"
          max="9999-12-31"
          value={to}
          onChange={setTo}
        />
      </Field>
      <Button type="submit">Apply</Button>
      {/* A year is 0002 on its way to 2025. */}
      {isReversed && to >= "1000" && (
        <p className="range-fault" role="alert">
          The last day is before the first.
        </p>
      )}
    </form>
  );
}
