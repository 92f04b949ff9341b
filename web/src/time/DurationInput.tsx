import { useState } from "react";
import { Select, TextInput } from "../ui/Inputs";
import { readDuration, writeDuration } from "./levels";

const UNITS = ["day", "week", "month", "quarter", "year"];

type Props = { value: string; onChange: (value: string) => void };

export function DurationInput({ value, onChange }: Props) {
  const { count, unit } = readDuration(value) ?? { count: 1, unit: "day" };
  // The box may be empty while a number is typed, and a duration may not.
  const [typed, setTyped] = useState<string>();
  const type = (text: string) => {
    setTyped(text);
    if (/^[1-9]\d{0,4}$/.test(text)) onChange(writeDuration({ count: Number(text), unit }));
  };
  return (
    <>
      <TextInput
        type="number"
        className="count"
        aria-label="How many"
        min={1}
        value={typed ?? String(count)}
        onChange={type}
        onBlur={() => setTyped(undefined)}
      />
      <Select
        className="unit"
        aria-label="Unit"
        value={unit}
        options={UNITS.map((each) => [each, count === 1 ? each : `${each}s`] as const)}
        onChange={(chosen) => onChange(writeDuration({ count, unit: chosen }))}
      />
    </>
  );
}
