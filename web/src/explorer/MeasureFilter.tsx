import { type FormEvent, useState } from "react";
import type { Range } from "../api/types";
import { isNumeric, plainText } from "../format/values";
import { Button } from "../ui/Button";
import { Select, TextInput } from "../ui/Inputs";
import { useCloseMenu } from "../ui/Menu";
import type { Field } from "./fields";

const LOWS = [
  ["gte", "At least"],
  ["gt", "More than"],
] as const;

const HIGHS = [
  ["lte", "At most"],
  ["lt", "Less than"],
] as const;

const NUMBER = String.raw`\s*-?(\d+\.?\d*|\.\d+)([eE][+\-]?\d+)?\s*`;

type Props = { measure: Field; range?: Range; onChange: (range: Range | undefined) => void };
type Bound = { sign: keyof Range; text: string };

export function MeasureFilter({ measure, range, onChange }: Props) {
  const close = useCloseMenu();
  const bound = (signs: typeof LOWS | typeof HIGHS): Bound => {
    const [sign] = signs.find(([each]) => range?.[each] != null) ?? signs[0];
    return { sign, text: plainText(range?.[sign] ?? "") };
  };
  const [bounds, setBounds] = useState([bound(LOWS), bound(HIGHS)]);
  const apply = (event: FormEvent) => {
    event.preventDefault();
    // The bounds go as text, so that no digit is lost.
    const given = bounds.flatMap(({ sign, text }) => (text.trim() ? [[sign, text.trim()]] : []));
    onChange(given.length ? Object.fromEntries(given) : undefined);
    close();
  };
  return (
    <form className="filter-editor" onSubmit={apply}>
      {bounds.map(({ sign, text }, end) => (
        <div key={sign.startsWith("g") ? "low" : "high"} className="row">
          <Select<Bound["sign"]>
            className="unit"
            aria-label={end ? "Kind of upper bound" : "Kind of lower bound"}
            value={sign}
            options={end ? HIGHS : LOWS}
            onChange={(chosen) => setBounds(bounds.with(end, { sign: chosen, text }))}
          />
          <TextInput
            className="grow"
            aria-label={end ? "Upper bound" : "Lower bound"}
            placeholder="Any"
            autoFocus={!end}
            {...(isNumeric(measure.type) && { pattern: NUMBER, title: "A number, with no separators" })}
            value={text}
            onChange={(typed) => setBounds(bounds.with(end, { sign, text: typed }))}
          />
        </div>
      ))}
      {measure.format?.includes("%") && <p className="caption">Write 25% as 0.25.</p>}
      <Button kind="primary" type="submit">
        Apply
      </Button>
    </form>
  );
}
