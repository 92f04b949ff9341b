import { type FormEvent, useId, useState } from "react";
import type { Range } from "../api/types";
import { isTemporal } from "../format/values";
import { levelInWords } from "../time/levels";
import { Button } from "../ui/Button";
import { Select, TextInput } from "../ui/Inputs";
import { useCloseMenu } from "../ui/Menu";
import type { Field } from "./fields";
import {
  type Bound,
  boundFault,
  isEmptyRange,
  isLower,
  isTimestamp,
  type Sign,
  sentBound,
  typedBound,
} from "./ranges";

const ENDS: [Sign, Sign][] = [
  ["gte", "gt"],
  ["lte", "lt"],
];
const OF_TIMES = { gte: "From", gt: "After", lte: "Up to and including", lt: "Before" };
const OF_OTHERS = { gte: "At least", gt: "More than", lte: "At most", lt: "Less than" };

type Props = {
  field: Field;
  isMeasure?: boolean;
  range?: Range;
  onChange: (range: Range | undefined) => void;
};
/** `isUnfinished` is for a date box that is partly filled, which has no text. */
type Draft = Bound & { isUnfinished?: boolean };

export function RangeForm({ field, isMeasure = false, range, onChange }: Props) {
  const close = useCloseMenu();
  const id = useId();
  const [bounds, setBounds] = useState(() => draftsOf(field, range));
  const [fault, setFault] = useState<Fault>();
  const edit = (position: number, bound: Draft) => {
    setBounds(bounds.with(position, bound));
    setFault(undefined);
  };
  const apply = (event: FormEvent<HTMLFormElement>) => {
    event.preventDefault();
    const inputs = event.currentTarget.querySelectorAll("input");
    const typed = bounds.map(({ sign, text }, position) => ({
      sign,
      text: text.trim(),
      isUnfinished: inputs[position]?.validity.badInput,
    }));
    const found = faultIn(field, typed, isMeasure);
    setFault(found);
    if (found) return inputs[found.position]?.focus();
    const given = typed.filter(({ text }) => text).map((bound) => [bound.sign, sentBound(field, bound)]);
    onChange(given.length ? Object.fromEntries(given) : undefined);
    close();
  };
  const words = isTemporal(field.type) ? OF_TIMES : OF_OTHERS;
  const hint = hintFor(field);
  return (
    <form className="range-form" noValidate onSubmit={apply}>
      {bounds.map(({ sign, text }, position) => {
        const end = isLower(sign) ? "lower" : "upper";
        const free = ENDS.flat().filter(
          (each) =>
            each === sign ||
            (isLower(each) === isLower(sign) && !bounds.some((other) => other.sign === each)),
        );
        return (
          <div key={position} className="row">
            <Select<Sign>
              aria-label={`Kind of ${end} bound`}
              value={sign}
              options={free.map((each) => [each, words[each]] as const)}
              onChange={(chosen) => edit(position, { sign: chosen, text })}
            />
            <TextInput
              className="grow"
              type={field.type === "DATE" ? "date" : "text"}
              aria-label={isMeasure ? (isLower(sign) ? "Lower bound" : "Upper bound") : words[sign]}
              aria-invalid={fault?.position === position}
              aria-describedby={id}
              placeholder={isTimestamp(field) ? "YYYY-MM-DD" : "Any"}
              autoFocus={isMeasure && !position}
              value={text}
              onChange={(typed) => edit(position, { sign, text: typed })}
            />
          </div>
        );
      })}
      {fault ? (
        <p id={id} className="range-fault" role="alert">
          {fault.message}
        </p>
      ) : (
        <p id={id} className="caption" hidden={!hint}>
          {hint}
        </p>
      )}
      <Button kind="primary" type="submit">
        Apply
      </Button>
    </form>
  );
}

/** A range from the API may have both kinds of bound at one end. */
function draftsOf(field: Field, range: Range = {}): Draft[] {
  return ENDS.flatMap((signs) => {
    const given = signs.filter((sign) => range[sign] != null);
    if (!given.length) return { sign: signs[0], text: "" };
    return given.map((sign) => ({ sign, text: typedBound(field, sign, range[sign]) }));
  });
}

type Fault = { position: number; message: string };

function faultIn(field: Field, bounds: Draft[], isMeasure: boolean): Fault | undefined {
  for (const [position, bound] of bounds.entries()) {
    if (bound.isUnfinished) return { position, message: "This date is unfinished, or not in the calendar." };
    if (!bound.text) continue;
    const message = boundFault(field, bound.text, isMeasure);
    if (message) return { position, message };
    const lows = isLower(bound.sign) ? [] : bounds.filter(({ sign, text }) => isLower(sign) && text);
    if (lows.some((low) => isEmptyRange(field, low, bound)))
      return { position, message: "Nothing lies between these bounds. Are they the wrong way round?" };
  }
  return undefined;
}

function hintFor(field: Field): string | undefined {
  if (isTimestamp(field)) {
    const zone = field.type.endsWith("ZONE") ? ` Times are in ${field.zone ?? "UTC"}.` : "";
    return `A date means its whole day. You may add a time, such as 17:30.${zone}`;
  }
  if (field.level && field.level !== "day")
    return `A ${levelInWords(field.level)} is tested by its first day.`;
  return field.format?.includes("%") ? "Write 25% as 0.25." : undefined;
}
