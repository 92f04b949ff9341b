import "../explorer/explorer.css";
import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { cubesQuery } from "../api/queries";
import type { Cube, Filter, Scope } from "../api/types";
import { FilterEditor } from "../explorer/FilterEditor";
import { fieldOf, own } from "../explorer/fields";
import { filterInWords, withFilter } from "../explorer/filters";
import { Chip } from "../ui/Inputs";
import { AddMenu, Menu } from "../ui/Menu";
import { Loaded } from "../ui/States";

/** A dimension with no filter is one whose values have yet to be chosen. */
export type ScopeDraft = { cubes: string[]; where: Record<string, Filter | undefined> };

export const EMPTY_SCOPE: ScopeDraft = { cubes: [], where: {} };

/** Throws if it is unfinished, since leaving a part out would make a key that reads more than was meant. */
export function finished({ cubes, where }: ScopeDraft): Scope {
  if (!cubes.length) throw new Error("Add a cube that the key may read.");
  const open = Object.keys(where).find((name) => where[name] === undefined);
  if (open !== undefined) throw new Error(`Choose the values of ${open}, or remove its filter.`);
  return { cubes, where: where as Scope["where"] };
}

type Props = { scope: ScopeDraft; onChange: (scope: ScopeDraft) => void };

export function ScopeForm({ scope, onChange }: Props) {
  const cubes = useQuery({ ...cubesQuery, refetchInterval: false });
  const setCubes = (names: string[]) => onChange(names.length ? { ...scope, cubes: names } : EMPTY_SCOPE);
  return (
    <Loaded query={cubes}>
      {(all) => (
        <>
          <div className="row wrap">
            <span className="muted">Cubes</span>
            {scope.cubes.map((name) => (
              <Chip
                key={name}
                name={name}
                onRemove={() => setCubes(scope.cubes.filter((each) => each !== name))}
              >
                <span className="clip">{name}</span>
              </Chip>
            ))}
            <AddMenu
              labelled
              label="Add a cube"
              choices={all
                .filter(({ name }) => !scope.cubes.includes(name))
                .map(({ name }) => ({ name, choose: () => setCubes([...scope.cubes, name]) }))}
            />
          </div>
          <Filters
            cubes={scope.cubes.flatMap((name) => all.filter((cube) => cube.name === name))}
            where={scope.where}
            onChange={(where) => onChange({ ...scope, where })}
          />
          <p className="muted">
            The key sees these cubes as if they held only the rows that pass the filters. It reads no table
            and no job.
          </p>
        </>
      )}
    </Loaded>
  );
}

type FiltersProps = {
  cubes: Cube[];
  where: ScopeDraft["where"];
  onChange: (where: ScopeDraft["where"]) => void;
};

/** The values on offer are those of the first cube. */
function Filters({ cubes, where, onChange }: FiltersProps) {
  const [editing, setEditing] = useState<string>();
  const [first] = cubes;
  if (!first) return null;
  const isShared = (name: string) =>
    cubes.every((cube) => cube.dimensions.some((each) => each.name === name));
  const add = (name: string) => {
    onChange({ ...where, [name]: undefined });
    setEditing(name);
  };
  return (
    <div className="row wrap">
      <span className="muted">Filters</span>
      {Object.keys(where).map((name) => {
        const field = fieldOf(first, name);
        const filter = own(where, name);
        return (
          <Chip
            key={name}
            name={`the filter on ${field.label}`}
            kind="filter"
            onRemove={() => onChange(withFilter(where, name, undefined))}
          >
            <Menu
              label={`Filter ${field.label}`}
              open={editing === name}
              onOpenChange={(open) => setEditing(open ? name : undefined)}
              trigger={
                <button type="button" className="clip">
                  {filterInWords(field, filter)}
                </button>
              }
            >
              <FilterEditor
                cube={first}
                dimension={field}
                filter={filter}
                onChange={(next) => onChange({ ...where, [name]: next })}
              />
            </Menu>
          </Chip>
        );
      })}
      <AddMenu
        labelled
        label="Add a filter"
        choices={first.dimensions
          .filter(({ name }) => isShared(name) && !Object.hasOwn(where, name))
          .map(({ name }) => ({ name: fieldOf(first, name).label, choose: () => add(name) }))}
      />
    </div>
  );
}
