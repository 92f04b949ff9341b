import "./filters.css";
import { type FormEvent, type ReactNode, useState } from "react";
import { navigate, useSearch } from "wouter/use-browser-location";
import type { Cube } from "../api/types";
import { Button } from "../ui/Button";
import { Field, Select } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { Frame } from "./Frame";
import { fieldOf } from "./fields";
import { filterInBrief } from "./filters";
import { repaired, replacementsFor, type StaleName, staleNames, unreadable } from "./staleNames";

const PARTS: Record<string, string> = {
  where: "filters",
  rows_of: "filters for a cell's rows",
  having: "filters on measures",
  as_of: "day to count back from",
};

/** Shows no figures for a link that the cube cannot follow, since they would answer another question. */
export function StaleLink({ cube, children }: { cube: Cube; children: ReactNode }) {
  const parameters = new URLSearchParams(useSearch());
  const [stale, broken] = [staleNames(parameters, cube), unreadable(parameters)];
  if (!stale.length && !broken.length) return children;
  return (
    <Frame cube={cube}>
      <Repair key={JSON.stringify(stale)} {...{ cube, parameters, stale, broken }} />
    </Frame>
  );
}

type RepairProps = { cube: Cube; parameters: URLSearchParams; stale: StaleName[]; broken: string[] };

function Repair({ cube, parameters, stale, broken }: RepairProps) {
  const [chosen, setChosen] = useState<(string | undefined)[]>(stale.map(() => undefined));
  const open = (event: FormEvent) => {
    event.preventDefault();
    navigate(`?${repaired(parameters, cube, chosen)}`);
  };
  const losesFilter =
    broken.length > 0 || stale.some(({ filter }, position) => filter !== undefined && !chosen[position]);
  return (
    <form className="card stale-link" aria-label="Repair this view" onSubmit={open}>
      {stale.length > 0 && (
        <Notice tone="warn">
          This view names something that the cube does not have. If it was renamed, choose its new name.
        </Notice>
      )}
      {stale.map((each, position) => {
        const { name, kind, filter } = each;
        const use =
          filter === undefined ? "" : `, with the filter ${filterInBrief(fieldOf(cube, name), filter)}`;
        const free = replacementsFor(each, parameters, cube).filter(
          (other) => other === chosen[position] || !chosen.includes(other),
        );
        return (
          <Field key={`${kind} ${name}`} label={`The ${kind} “${name}”${use}`}>
            <Select<string>
              value={chosen[position] ?? ""}
              options={[
                ["", "Leave it out"],
                ...free.map((other) => [other, fieldOf(cube, other).label] as const),
              ]}
              onChange={(other) => setChosen(chosen.with(position, other || undefined))}
            />
          </Field>
        );
      })}
      {broken.map((key) => (
        <Notice key={key} tone="warn">
          This link's {PARTS[key]} cannot be read. It may have been cut short.
        </Notice>
      ))}
      <Button kind="primary" type="submit">
        {losesFilter ? "Open with fewer filters" : "Open the view"}
      </Button>
    </form>
  );
}
