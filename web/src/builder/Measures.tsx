import { Plus, X } from "lucide-react";
import { useState } from "react";
import { unusedName } from "../format/quoting";
import { isNumeric } from "../format/values";
import { Button, IconButton } from "../ui/Button";
import { Select, TextInput } from "../ui/Inputs";
import {
  AGGREGATES,
  type Aggregate,
  COUNT_ROWS,
  type Draft,
  type Measure,
  measureOf,
  recognise,
  type Source,
  takenNames,
} from "./draft";

type Kind = Aggregate | "count" | "sql" | "per";

const KINDS: (readonly [Kind, string])[] = [
  ["count", "Count rows"],
  ...Object.entries(AGGREGATES).map(([kind, { title }]) => [kind as Aggregate, title] as const),
  ["per", "Per entity"],
  ["sql", "Formula"],
];

type Props = { draft: Draft; sources: Source[]; onChange: (measures: Measure[]) => void };

export function Measures({ draft, sources, onChange }: Props) {
  const { measures } = draft;
  const taken = takenNames(draft);
  return (
    <>
      {measures.map((measure, position) => (
        <MeasureRow
          key={measure.key}
          measure={measure}
          sources={sources}
          taken={taken.filter((name) => name !== measure.name)}
          onChange={(next) =>
            onChange(next ? measures.with(position, next) : measures.toSpliced(position, 1))
          }
        />
      ))}
      <div>
        <Button
          icon={Plus}
          kind="quiet"
          onClick={() => onChange([...measures, measureOf(unusedName("rows", taken), COUNT_ROWS)])}
        >
          Add a measure
        </Button>
      </div>
    </>
  );
}

type RowProps = {
  measure: Measure;
  sources: Source[];
  taken: string[];
  onChange: (measure?: Measure) => void;
};

function MeasureRow({ measure, sources, taken, onChange }: RowProps) {
  const { name, definition } = measure;
  // A formula stays one while it is typed, even when it happens to match a simple measure.
  const [isFormula, setIsFormula] = useState(false);
  const known = typeof definition === "string" ? recognise(definition, sources) : undefined;
  const simple = definition === COUNT_ROWS ? "count" : known?.aggregate;
  const kind: Kind = typeof definition !== "string" ? "per" : isFormula || !simple ? "sql" : simple;
  const fitting = (aggregate: Aggregate) =>
    sources.filter(({ type }) => isNumeric(type) || !AGGREGATES[aggregate].needsNumber);

  const suggestion = (aggregate?: Aggregate, source?: Source) =>
    aggregate && source ? `${AGGREGATES[aggregate].prefix}_${source.name}` : "rows";
  const isOwnName = ![name, name.replace(/_\d+$/, "")].includes(suggestion(known?.aggregate, known?.source));
  const define = (next: Measure["definition"], suggested?: string) =>
    onChange({
      ...measure,
      definition: next,
      name: suggested && !isOwnName ? unusedName(suggested, taken) : name,
    });
  const aggregateOf = (aggregate: Aggregate, source?: Source) =>
    define(AGGREGATES[aggregate].write(source?.sql ?? ""), suggestion(aggregate, source));
  const choose = (next: Kind) => {
    setIsFormula(next === "sql");
    if (next === "count") define(COUNT_ROWS, suggestion());
    else if (next === "sql") define(typeof definition === "string" ? definition : definition.inner);
    else if (next === "per") define({ per: sources[0]?.sql ?? "", inner: COUNT_ROWS, outer: "avg" });
    else
      aggregateOf(next, fitting(next).find((source) => source.sql === known?.source.sql) ?? fitting(next)[0]);
  };
  const type = (text: string) => {
    setIsFormula(true);
    define(text);
  };
  return (
    <fieldset className="measure-row" aria-label={`Measure ${name}`}>
      <Select aria-label="Function" value={kind} options={KINDS} onChange={choose} />
      {typeof definition !== "string" ? (
        <div className="per">
          {(["outer", "inner", "per"] as const).map((part) => (
            <TextInput
              key={part}
              className="code"
              aria-label={part}
              title={part}
              placeholder={part}
              value={definition[part]}
              onChange={(text) => define({ ...definition, [part]: text })}
            />
          ))}
        </div>
      ) : kind === "sql" ? (
        <TextInput className="code" aria-label="Formula" value={definition} onChange={type} />
      ) : known ? (
        <Select
          aria-label="Column"
          value={known.source.label}
          options={fitting(known.aggregate).map(({ label }) => label)}
          onChange={(label) =>
            aggregateOf(
              known.aggregate,
              sources.find((source) => source.label === label),
            )
          }
        />
      ) : (
        <span />
      )}
      <span className="muted">as</span>
      <TextInput
        aria-label="Name of the measure"
        value={name}
        onChange={(text) => onChange({ ...measure, name: text })}
      />
      <IconButton icon={X} label={`Remove ${name}`} onClick={() => onChange()} />
    </fieldset>
  );
}
