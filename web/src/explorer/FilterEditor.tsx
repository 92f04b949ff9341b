import { type FormEvent, useState } from "react";
import type { Cube, Filter, Scalar } from "../api/types";
import { isNumeric, isTemporal, plainText } from "../format/values";
import { Button } from "../ui/Button";
import { Field, Segmented, TextInput } from "../ui/Inputs";
import { Loaded } from "../ui/States";
import { useDebounced } from "../ui/useDebounced";
import { Value } from "../ui/Value";
import { type Field as Dimension, valueText } from "./fields";
import { asListing, asRange, fromListing } from "./filters";
import { sliceOf } from "./pivotQuery";
import { BUSY, isWaitingForRoom, useSlice } from "./useSlice";
import { keyOf } from "./view";

const LISTED = 200;

type Props = {
  cube: Cube;
  dimension: Dimension;
  filter?: Filter;
  onChange: (filter: Filter | undefined) => void;
};

export function FilterEditor(props: Props) {
  const { dimension, filter, onChange } = props;
  const listing = asListing(filter);
  const [mode, setMode] = useState<"is" | "not" | "range">(
    asRange(filter) ? "range" : listing?.excluded ? "not" : "is",
  );
  const isOrdered = isNumeric(dimension.type) || isTemporal(dimension.type);
  const modes = [
    ["is", "Is"],
    ["not", "Is not"],
    ["range", "Range"],
  ] as const;
  const choose = (chosen: typeof mode) => {
    setMode(chosen);
    if (listing && chosen !== "range") onChange(fromListing({ ...listing, excluded: chosen === "not" }));
  };
  return (
    <div className="filter-editor">
      <Segmented
        label="Kind of filter"
        value={mode}
        options={modes.slice(0, isOrdered ? 3 : 2)}
        onChange={choose}
      />
      {mode === "range" ? <RangeForm {...props} /> : <ValueList {...props} excluded={mode === "not"} />}
    </div>
  );
}

function ValueList({ cube, dimension, filter, onChange, excluded }: Props & { excluded: boolean }) {
  const [search, setSearch] = useState("");
  const contains = useDebounced(search, 150);
  const where = contains ? { [dimension.name]: { contains } } : {};
  const request = { by: [dimension.name], measures: [], where, limit: LISTED };
  const found = useSlice(cube, request, (signal) => sliceOf(cube.name, request, signal));
  const chosen = asListing(filter)?.values ?? [];
  const among = (values: Scalar[], value: Scalar) => values.some((each) => keyOf([each]) === keyOf([value]));
  const flip = (value: Scalar) => {
    const values = among(chosen, value) ? chosen.filter((each) => !among([value], each)) : [...chosen, value];
    onChange(fromListing({ values, excluded }));
  };
  return (
    <>
      <TextInput
        type="search"
        aria-label={`Search ${dimension.label}`}
        placeholder="Search"
        autoFocus
        value={search}
        onChange={setSearch}
      />
      {isWaitingForRoom(found) && (
        <p className="option muted" role="status">
          {BUSY}
        </p>
      )}
      <Loaded query={found}>
        {({ rows, next }) => {
          const listed = rows.map(([value]) => value as Scalar);
          const values = contains ? listed : [...chosen.filter((value) => !among(listed, value)), ...listed];
          return (
            <div className="values">
              {values.map((value) => (
                <label key={keyOf([value])} className="option">
                  <input type="checkbox" checked={among(chosen, value)} onChange={() => flip(value)} />
                  <span className="clip">
                    <Value value={value} text={valueText(dimension, value)} />
                  </span>
                </label>
              ))}
              {!values.length && <p className="option muted">Nothing matches.</p>}
              {next && <p className="option muted">Search to find more.</p>}
            </div>
          );
        }}
      </Loaded>
    </>
  );
}

function RangeForm({ dimension, filter, onChange }: Props) {
  const text = (bound: unknown) => (bound == null ? "" : plainText(bound));
  const [low, setLow] = useState(text(asRange(filter)?.gte));
  const [high, setHigh] = useState(text(asRange(filter)?.lte));
  const apply = (event: FormEvent) => {
    event.preventDefault();
    // The bounds go as text, so that no digit is lost.
    const range = { gte: low.trim() || undefined, lte: high.trim() || undefined };
    onChange(range.gte || range.lte ? range : undefined);
  };
  const type = dimension.type === "DATE" ? "date" : "text";
  const placeholder = isTemporal(dimension.type) ? "2025-03-01 00:00" : "Any";
  return (
    <form className="stack" onSubmit={apply}>
      <Field label="From">
        <TextInput type={type} placeholder={placeholder} value={low} onChange={setLow} />
      </Field>
      <Field label="Up to and including">
        <TextInput type={type} placeholder={placeholder} value={high} onChange={setHigh} />
      </Field>
      <Button kind="primary" type="submit">
        Apply
      </Button>
    </form>
  );
}
