import { Plus, Tag, X } from "lucide-react";
import { useState } from "react";
import { unusedName } from "../format/quoting";
import { Button, IconButton } from "../ui/Button";
import { TextInput } from "../ui/Inputs";
import { Menu } from "../ui/Menu";
import { DetailsForm } from "./DetailsForm";
import {
  type Definition,
  detailsOf,
  type Measure,
  measureOf,
  readRatio,
  redefined,
  withCurrentNames,
} from "./definitions";
import { COUNT_ROWS, type Draft, groupedColumns, type Source, takenNames } from "./draft";
import {
  KINDS,
  type Kind,
  kindOf,
  operandsFor,
  type Scope,
  startingDefinition,
  suggestedName,
} from "./kinds";
import { Operands } from "./Operands";
import { useFocusFallback } from "./useFocusFallback";

const GROWTH_FORMAT = "0.0%";

type Props = { draft: Draft; sources: Source[]; onChange: (measures: Measure[]) => void };

export function Measures({ draft, sources, onChange }: Props) {
  const { measures } = draft;
  const [adder, focusAdder] = useFocusFallback();
  const [taken, grouped] = [takenNames(draft), groupedColumns(draft, sources)];
  return (
    <>
      {measures.map((measure, position) => (
        <MeasureRow
          key={measure.key}
          measure={measure}
          scope={{ sources, earlier: measures.slice(0, position) }}
          hasTime={!!draft.time}
          taken={taken.filter((name) => name !== measure.name)}
          grouped={grouped}
          isRepeated={measures.slice(0, position).some(({ name }) => name === measure.name)}
          onChange={(...next) => {
            if (!next.length) focusAdder();
            onChange(withCurrentNames(measures.toSpliced(position, 1, ...next)));
          }}
        />
      ))}
      <div ref={adder}>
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
  scope: Scope;
  hasTime: boolean;
  taken: string[];
  grouped: string[];
  isRepeated: boolean;
  /** With the measures that take this one's place. */
  onChange: (...measures: Measure[]) => void;
};

function MeasureRow({ measure, scope, hasTime, taken, grouped, isRepeated, onChange }: RowProps) {
  const { name, definition } = measure;
  // A formula stays one while it is typed, even when it happens to match a simpler kind.
  const [isFormula, setIsFormula] = useState(false);
  const kind = isFormula ? "sql" : kindOf(definition, scope);
  const isOwnName = ![name, name.replace(/_\d+$/, "")].includes(suggestedName(definition, scope) ?? "rows");
  const define = (next: Definition, renames: boolean, added: Measure[] = []) => {
    const earlier = [...scope.earlier, ...added];
    const suggested = renames && !isOwnName && suggestedName(next, { ...scope, earlier });
    const changed = redefined(measure, next, earlier);
    onChange(...added, suggested ? { ...changed, name: unusedName(suggested, taken) } : changed);
  };
  const choose = (next: Kind) => {
    setIsFormula(next === "sql");
    const details = detailsOf(definition);
    if (next === "growth") details.format ??= GROWTH_FORMAT;
    else if (kind === "growth" && next !== "sql" && details.format === GROWTH_FORMAT)
      details.format = undefined;
    define({ ...startingDefinition(next, definition, scope), ...details }, next !== "sql");
  };
  const set = (changes: Definition) => {
    setIsFormula(kind === "sql");
    define({ ...definition, ...changes }, kind !== "sql");
  };
  const setWith = (operand: Definition, changes: (operandName: string) => Definition) => {
    const added = measureOf(unusedName(suggestedName(operand, scope) ?? name, [...taken, name]), operand);
    define({ ...definition, ...changes(added.name) }, true, [added]);
  };
  const hidden = kind === "ratio" || kind === "growth" ? hiddenOperand(definition, grouped) : undefined;
  const isDescribed = Object.values(detailsOf(definition)).some(Boolean);
  return (
    <fieldset className="measure-row" aria-label={`Measure ${name}`}>
      <KindSelect kind={kind} scope={scope} hasTime={hasTime} onChange={choose} />
      <div className="row operands" data-kind={kind}>
        <Operands kind={kind} definition={definition} scope={scope} set={set} setWith={setWith} />
      </div>
      <span className="muted">as</span>
      <TextInput
        aria-label="Name of the measure"
        title={name}
        dir="auto"
        value={name}
        onChange={(text) => onChange({ ...measure, name: text })}
      />
      <div className="row tools">
        <Menu
          label={`Label and format of ${name}`}
          align="end"
          trigger={<IconButton icon={Tag} label={`Label and format of ${name}`} data-set={isDescribed} />}
        >
          <DetailsForm
            name={name}
            details={definition}
            onChange={(changes) => onChange({ ...measure, definition: { ...definition, ...changes } })}
          />
        </Menu>
        <IconButton icon={X} label={`Remove ${name}`} onClick={() => onChange()} />
      </div>
      {isRepeated && <p className="caption">A measure above has this name.</p>}
      {hidden && (
        <p className="caption">
          A dimension reads a column called {hidden}, which hides that measure. Rename the measure.
        </p>
      )}
    </fieldset>
  );
}

function hiddenOperand({ sql }: Definition, grouped: string[]): string | undefined {
  const { top = "", bottom = "" } = readRatio(sql) ?? {};
  return [top, bottom].find((operand) => grouped.includes(operand.toLowerCase()));
}

type KindProps = { kind: Kind; scope: Scope; hasTime: boolean; onChange: (kind: Kind) => void };

function KindSelect({ kind, scope: { earlier }, hasTime, onChange }: KindProps) {
  const lack = (each: Kind) => {
    if (each === "returning") return !operandsFor(each, earlier).length && "needs a distinct count above";
    const needsOperand = ["rolling", "to_date", "shift", "ratio", "growth"].includes(each);
    return needsOperand && !earlier.length && "needs a measure above";
  };
  return (
    <select aria-label="Function" value={kind} onChange={({ target }) => onChange(target.value as Kind)}>
      {KINDS.map(({ title, needsTime, kinds }) => (
        <optgroup
          key={title}
          label={needsTime && !hasTime ? `${title} (choose a time column first)` : title}
          disabled={needsTime && !hasTime}
        >
          {kinds.map(([each, name]) => (
            <option key={each} value={each} disabled={!!lack(each)}>
              {lack(each) && each !== kind ? `${name} (${lack(each)})` : name}
            </option>
          ))}
        </optgroup>
      ))}
    </select>
  );
}
