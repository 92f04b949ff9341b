/** The controls for each kind of measure. */

import { DurationInput } from "../time/DurationInput";
import { Select, TextInput } from "../ui/Inputs";
import { withRoles } from "./columns";
import { type Definition, type Ratio, readRatio, type Window, writeRatio } from "./definitions";
import { AGGREGATES, type Aggregate, recognise, type Source } from "./draft";
import { type Kind, operandsFor, type Scope, sourcesFor, startingDefinition } from "./kinds";

const STARTS = [
  ["week", "since the week began"],
  ["month", "since the month began"],
  ["quarter", "since the quarter began"],
  ["year", "since the year began"],
  ["fiscal_quarter", "since the fiscal quarter began"],
  ["fiscal_year", "since the fiscal year began"],
  ["all", "since the first row"],
] as const;

const ENDS = [
  ["last", "on the last day"],
  ["first", "on the first day"],
] as const;

type Props = {
  definition: Definition;
  scope: Scope;
  set: (changes: Definition) => void;
  /** Adds a measure above this one, for the changes to name. */
  setWith: (operand: Definition, changes: (operandName: string) => Definition) => void;
};

export function Operands({ kind, ...props }: Props & { kind: Kind }) {
  switch (kind) {
    case "count":
      return null;
    case "sql":
      return <Formula {...props} />;
    case "per":
      return <PerEntity {...props} />;
    case "balance":
      return <Balance {...props} />;
    case "ratio":
    case "growth":
      return <RatioOf {...props} />;
    case "rolling":
    case "to_date":
    case "shift":
    case "returning":
      return <WindowOf {...props} window={kind} />;
    default:
      return <ColumnOf {...props} aggregate={kind} />;
  }
}

function Formula({ definition, set }: Props) {
  return (
    <TextInput
      className="code"
      aria-label="Formula"
      value={definition.sql ?? ""}
      onChange={(sql) => set({ sql })}
    />
  );
}

function PerEntity({ definition, set }: Props) {
  return (["outer", "inner", "per"] as const).map((part) => (
    <TextInput
      key={part}
      className="code"
      aria-label={part}
      title={part}
      placeholder={part}
      value={definition[part] ?? ""}
      onChange={(text) => set({ [part]: text })}
    />
  ));
}

function ColumnOf({ definition, scope: { sources }, set, aggregate }: Props & { aggregate: Aggregate }) {
  const write = (chosen: string) =>
    AGGREGATES[aggregate].write(sources.find(({ label }) => label === chosen)?.sql ?? "");
  return (
    <Select
      aria-label="Column"
      value={recognise(definition.sql, sources)?.source.label ?? ""}
      options={sourcesFor(aggregate, sources).map(({ label }) => label)}
      onChange={(label) => set({ sql: write(label) })}
    />
  );
}

function Balance(props: Props) {
  const { definition, scope, set } = props;
  const aggregate = recognise(definition.sql, scope.sources)?.aggregate;
  return (
    <>
      {aggregate ? (
        <>
          <Select
            aria-label="Function within the day"
            value={aggregate}
            options={Object.entries(AGGREGATES).map(
              ([each, { title }]) => [each as Aggregate, title] as const,
            )}
            onChange={(chosen) => set(startingDefinition(chosen, definition, scope))}
          />
          <ColumnOf {...props} aggregate={aggregate} />
        </>
      ) : (
        <Formula {...props} />
      )}
      <Select<string>
        className="unit"
        aria-label="Day of the period"
        value={definition.over_time ?? ""}
        options={ENDS}
        onChange={(over_time) => set({ over_time })}
      />
    </>
  );
}

/** Either side is a measure above, or a column's sum or count of values, which then becomes one. */
function RatioOf({ definition, scope: { sources, earlier }, set, setWith }: Props) {
  const ratio = readRatio(definition.sql) as Ratio;
  const known = earlier.map((each) => !each.definition.over_time && recognise(each.definition.sql, sources));
  const offer = (aggregate: Aggregate, columns: Source[]) =>
    columns
      .filter(
        (source) => !known.some((each) => each && each.aggregate === aggregate && each.source === source),
      )
      .map(({ label, sql }) => ({
        title: `${AGGREGATES[aggregate].title} of ${label}`,
        sql: AGGREGATES[aggregate].write(sql),
      }));
  const others = [
    ...offer("sum", withRoles(sources, "amount", "number", "balance", "rate")),
    ...offer("distinct", withRoles(sources, "identifier", "category")),
  ];
  const part = (side: "top" | "bottom", label: string) => {
    const changes = (name: string) => ({ sql: writeRatio({ ...ratio, [side]: name }) });
    const choose = (position: number) => {
      const [measure, other] = [earlier[position], others[position - earlier.length]];
      if (measure) set(changes(measure.name));
      else setWith({ sql: other?.sql }, changes);
    };
    return (
      <select aria-label={label} value={ratio[side]} onChange={({ target }) => choose(target.selectedIndex)}>
        {earlier.map(({ key, name }) => (
          <option key={key} value={name}>
            {name}
          </option>
        ))}
        {others.length > 0 && (
          <optgroup label="A new measure">
            {others.map(({ title }) => (
              <option key={title}>{title}</option>
            ))}
          </optgroup>
        )}
      </select>
    );
  };
  return (
    <>
      {part("top", ratio.isGrowth ? "Of the measure" : "Numerator")}
      <span className="muted">{ratio.isGrowth ? "against" : "÷"}</span>
      {part("bottom", ratio.isGrowth ? "Against the measure" : "Denominator")}
    </>
  );
}

function WindowOf({ definition, scope, set, window }: Props & { window: Window }) {
  const value = definition[window] ?? "";
  const onChange = (chosen: string) => set({ [window]: chosen });
  return (
    <>
      <Select
        aria-label="Of the measure"
        value={definition.of ?? ""}
        options={operandsFor(window, scope.earlier).map(({ name }) => name)}
        onChange={(of) => set({ of })}
      />
      {window === "to_date" ? (
        <Select<string> aria-label="Since" value={value} options={STARTS} onChange={onChange} />
      ) : (
        <>
          {window !== "shift" && <span className="muted">{window === "rolling" ? "over" : "also seen"}</span>}
          <DurationInput value={value} onChange={onChange} />
          {window !== "rolling" && <span className="muted">earlier</span>}
        </>
      )}
    </>
  );
}
