import { typeInWords } from "../format/values";
import { Chip } from "../ui/Inputs";
import { AddMenu, Menu } from "../ui/Menu";
import { DetailsForm } from "./DetailsForm";
import type { Details } from "./definitions";
import {
  type Dimension,
  type Draft,
  dimensionName,
  dimensionOf,
  inFull,
  levelsOf,
  nameOf,
  type Source,
  takenNames,
} from "./draft";
import { useFocusFallback } from "./useFocusFallback";

type Props = { draft: Draft; sources: Source[]; onChange: (dimensions: Dimension[]) => void };

export function Dimensions({ draft, sources, onChange }: Props) {
  const dimensions = draft.dimensions ?? [];
  const [adder, focusAdder] = useFocusFallback();
  const isUsed = (source: Source) =>
    dimensions.some((each) => nameOf(each) === dimensionName(source) || inFull(each).sql === source.sql);
  return (
    <div className="row wrap">
      {dimensions.map((dimension, position) => (
        <Chip
          key={nameOf(dimension)}
          name={nameOf(dimension)}
          onRemove={() => {
            focusAdder();
            onChange(dimensions.toSpliced(position, 1));
          }}
        >
          <Menu
            label={`Label and format of ${nameOf(dimension)}`}
            trigger={
              <button
                type="button"
                className="clip"
                dir="auto"
                title={`Label and format of ${nameOf(dimension)}`}
              >
                {describe(dimension)}
              </button>
            }
          >
            <LevelDetails
              dimension={dimension}
              onChange={(next) => onChange(dimensions.with(position, next))}
            />
          </Menu>
        </Chip>
      ))}
      <div ref={adder}>
        <AddMenu
          label="Add a dimension"
          labelled
          choices={sources
            .filter((source) => !isUsed(source))
            .map((source) => ({
              name: source.label,
              note: typeInWords(source.type),
              choose: () => onChange([...dimensions, dimensionOf(source, takenNames(draft))]),
            }))}
        />
      </div>
    </div>
  );
}

function describe(dimension: Dimension): string {
  const name = nameOf(dimension);
  const levels = levelsOf(dimension).map((level) => level.replace(`${name}_`, ""));
  return levels.length > 1 ? `${name}: ${levels.join(" › ")}` : name;
}

function LevelDetails({
  dimension,
  onChange,
}: {
  dimension: Dimension;
  onChange: (next: Dimension) => void;
}) {
  const whole = inFull(dimension);
  const { levels } = whole;
  if (!levels)
    return (
      <DetailsForm
        name={whole.name}
        details={whole}
        onChange={(changes) => onChange({ ...whole, ...changes })}
      />
    );
  return levels.map(inFull).map((level, position) => {
    const set = (changes: Details) =>
      onChange({ ...whole, levels: levels.with(position, { ...level, ...changes }) });
    return (
      <details key={level.name} className="level" name="level" open={position === 0}>
        <summary>{level.name}</summary>
        <DetailsForm name={level.name} details={level} onChange={set} />
      </details>
    );
  });
}
