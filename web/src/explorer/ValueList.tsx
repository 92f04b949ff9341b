import { useState } from "react";
import type { Cube, Filter, Scalar } from "../api/types";
import { TextInput } from "../ui/Inputs";
import { Loaded } from "../ui/States";
import { useDebounced } from "../ui/useDebounced";
import { Value } from "../ui/Value";
import { type Field, valueText } from "./fields";
import { asListing, fromListing } from "./filters";
import { sliceOf } from "./pivotQuery";
import { BUSY, isWaitingForRoom, useSlice } from "./useSlice";

const LISTED = 200;

type Props = {
  cube: Cube;
  dimension: Field;
  filter?: Filter;
  excluded: boolean;
  onChange: (filter: Filter | undefined) => void;
};

export function ValueList({ cube, dimension, filter, onChange, excluded }: Props) {
  const [search, setSearch] = useState("");
  const contains = useDebounced(search, 150);
  const found = useValues(cube, dimension, contains);
  const chosen = asListing(filter)?.values ?? [];
  // A link may have the number 7 as text, and the server takes either.
  const keyOf = (value: Scalar) => (value === null ? "null" : `=${value}`);
  const isChosen = (value: Scalar) => chosen.some((each) => keyOf(each) === keyOf(value));
  const flip = (value: Scalar) => {
    const others = chosen.filter((each) => keyOf(each) !== keyOf(value));
    onChange(fromListing({ values: isChosen(value) ? others : [...chosen, value], excluded }));
  };
  return (
    <>
      <TextInput
        type="search"
        aria-label={`Search ${dimension.label}`}
        placeholder="Search"
        maxLength={1000}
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
        {({ values: listed, hasMore }) => {
          const keys = new Set(listed.map(keyOf));
          const values = contains
            ? listed
            : [...chosen.filter((value) => !keys.has(keyOf(value))), ...listed];
          return (
            <div className="values">
              {values.map((value) => (
                <label key={keyOf(value)} className="option" title={valueText(dimension, value)}>
                  <input type="checkbox" checked={isChosen(value)} onChange={() => flip(value)} />
                  <span className="clip" dir="auto">
                    <Value value={value} text={valueText(dimension, value)} />
                  </span>
                </label>
              ))}
              {!values.length && <p className="option muted">Nothing matches.</p>}
              {hasMore && <p className="option muted">Search to find more.</p>}
            </div>
          );
        }}
      </Loaded>
    </>
  );
}

/** The server searches plain values, which misses NULL and what is shown in other words, such as “Mar 2025”. */
function useValues(cube: Cube, dimension: Field, contains: string) {
  const { name } = dimension;
  return useSlice(cube, ["values", name, contains], async (signal) => {
    const page = async (filter?: Filter) => {
      const where = filter === undefined ? {} : { [name]: filter };
      const { rows, next } = await sliceOf(
        cube.name,
        { by: [name], measures: [], where, limit: LISTED },
        signal,
      );
      return { values: rows.map(([value]) => value as Scalar), hasMore: !!next };
    };
    const [first, searched] = await Promise.all([page(), contains ? page({ contains }) : undefined]);
    // NULL sorts last, past the end of a long list.
    const nulls = first.hasMore
      ? (await page([null])).values
      : first.values.filter((value) => value === null);
    const reads = (value: Scalar) =>
      valueText(dimension, value).toLowerCase().includes(contains.toLowerCase());
    const all = [...[...nulls, ...first.values].filter(reads), ...(searched?.values ?? [])];
    const values = [...new Map(all.map((value) => [JSON.stringify(value), value])).values()];
    return { values, hasMore: (searched ?? first).hasMore };
  });
}
