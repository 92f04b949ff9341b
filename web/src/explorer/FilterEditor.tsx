import { useState } from "react";
import type { Cube, Filter } from "../api/types";
import { isNumeric, isTemporal } from "../format/values";
import { Segmented } from "../ui/Inputs";
import type { Field } from "./fields";
import { asListing, asRange, fromListing } from "./filters";
import { RangeForm } from "./RangeForm";
import { ValueList } from "./ValueList";

const MODES = [
  ["is", "Is"],
  ["not", "Is not"],
  ["range", "Range"],
] as const;

type Props = {
  cube: Cube;
  dimension: Field;
  filter?: Filter;
  onChange: (filter: Filter | undefined) => void;
};

export function FilterEditor(props: Props) {
  const { dimension, filter, onChange } = props;
  const [listing, range] = [asListing(filter), asRange(filter)];
  const [mode, setMode] = useState<(typeof MODES)[number][0]>(
    range ? "range" : listing?.excluded ? "not" : "is",
  );
  const hasRange = range || isNumeric(dimension.type) || isTemporal(dimension.type);
  const choose = (chosen: typeof mode) => {
    setMode(chosen);
    if (listing && chosen !== "range") onChange(fromListing({ ...listing, excluded: chosen === "not" }));
  };
  return (
    <div className="filter-editor">
      <Segmented
        label="Kind of filter"
        value={mode}
        options={MODES.slice(0, hasRange ? 3 : 2)}
        onChange={choose}
      />
      {mode === "range" ? (
        <RangeForm field={dimension} range={range} onChange={onChange} />
      ) : (
        <ValueList {...props} excluded={mode === "not"} />
      )}
    </div>
  );
}
