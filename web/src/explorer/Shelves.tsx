/** Where the fields of a view are chosen. */

import { ArrowLeft, ArrowRightLeft, ListFilter } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { Column, Cube } from "../api/types";
import { typeInWords } from "../format/values";
import { Chip } from "../ui/Inputs";
import { AddMenu, Menu, MenuItem } from "../ui/Menu";
import { FilterEditor } from "./FilterEditor";
import { describeFilter, withFilter } from "./filters";
import { axisOf, type View, type ViewProps } from "./view";

type Props = ViewProps & { cube: Cube };
type Side = "rows" | "columns";

const choices = (columns: Column[], choose: (name: string) => void) =>
  columns.map(({ name, type }) => ({ name, note: typeInWords(type), choose: () => choose(name) }));

export function Shelves(props: Props) {
  const { cube, view, change } = props;
  const [editing, setEditing] = useState<string>();
  const filterOf = (name: string) => (Object.hasOwn(view.where, name) ? view.where[name] : undefined);
  const filtered = cube.dimensions.filter(({ name }) => filterOf(name) !== undefined || name === editing);
  // The menu that asked for the editor hands the focus back as it closes, which would close the editor too.
  const edit = (name: string) => setTimeout(() => setEditing(name), 30);
  const unused = cube.measures.filter(({ name }) => !view.measures.includes(name));
  return (
    <div className="card shelves">
      <AxisShelf {...props} side="rows" edit={edit} />
      <AxisShelf {...props} side="columns" edit={edit} />
      <Shelf title="Measures">
        {view.measures.map((name) => (
          <Chip
            key={name}
            name={name}
            kind="measure"
            onRemove={
              view.measures.length > 1
                ? () => change({ measures: view.measures.filter((each) => each !== name) })
                : undefined
            }
          >
            <Menu label={name} trigger={<ChipButton>{name}</ChipButton>}>
              <MenuItem onSelect={() => change({ measures: [name] })}>Show only this</MenuItem>
              <MenuItem onSelect={() => change({ sort: { measure: name, column: [], descending: true } })}>
                Sort, largest first
              </MenuItem>
              <MenuItem onSelect={() => change({ sort: { measure: name, column: [], descending: false } })}>
                Sort, smallest first
              </MenuItem>
            </Menu>
          </Chip>
        ))}
        <AddMenu
          label="Add a measure"
          choices={choices(unused, (name) => change({ measures: [...view.measures, name] }))}
        />
      </Shelf>
      <Shelf title="Filters">
        {filtered.map((dimension) => {
          const { name } = dimension;
          const set = (filter: View["where"][string] | undefined) =>
            change({ where: withFilter(view.where, name, filter) });
          return (
            <Chip key={name} name={`the filter on ${name}`} kind="filter" onRemove={() => set(undefined)}>
              <Menu
                label={`Filter ${name}`}
                open={editing === name}
                onOpenChange={(open) => setEditing(open ? name : undefined)}
                trigger={<ChipButton>{`${name} ${describeFilter(filterOf(name))}`}</ChipButton>}
              >
                <FilterEditor cube={cube} dimension={dimension} filter={filterOf(name)} onChange={set} />
              </Menu>
            </Chip>
          );
        })}
        <AddMenu
          label="Add a filter"
          choices={choices(
            cube.dimensions.filter((each) => !filtered.includes(each)),
            edit,
          )}
        />
      </Shelf>
    </div>
  );
}

function AxisShelf({ cube, view, change, side, edit }: Props & { side: Side; edit: (name: string) => void }) {
  const other: Side = side === "rows" ? "columns" : "rows";
  const names = view[side].dimensions;
  const without = (list: string[], name: string) => list.filter((each) => each !== name);
  const arrange = (here: string[], there = view[other].dimensions) => {
    const axis = (was: View[Side], now: string[]) =>
      JSON.stringify(was.dimensions) === JSON.stringify(now) ? was : axisOf(now);
    const axes = { ...view, [side]: axis(view[side], here), [other]: axis(view[other], there) };
    // A sort by one column is dropped when the column dimensions change.
    const sort = view.sort && axes.columns !== view.columns ? { ...view.sort, column: [] } : view.sort;
    change({ rows: axes.rows, columns: axes.columns, sort });
  };
  const add = (name: string) => arrange([...names, name], without(view[other].dimensions, name));
  return (
    <Shelf title={side === "rows" ? "Rows" : "Columns"}>
      {names.map((name, position) => (
        <Chip key={name} name={name} onRemove={() => arrange(without(names, name))}>
          <Menu label={name} trigger={<ChipButton>{name}</ChipButton>}>
            <MenuItem icon={ListFilter} onSelect={() => edit(name)}>
              Filter
            </MenuItem>
            <MenuItem
              icon={ArrowRightLeft}
              onSelect={() => arrange(without(names, name), [...view[other].dimensions, name])}
            >
              Move to {other}
            </MenuItem>
            {position > 0 && (
              <MenuItem
                icon={ArrowLeft}
                onSelect={() => arrange(without(names, name).toSpliced(position - 1, 0, name))}
              >
                Move earlier
              </MenuItem>
            )}
          </Menu>
        </Chip>
      ))}
      <AddMenu
        label={`Add to ${side}`}
        choices={choices(
          cube.dimensions.filter(({ name }) => !names.includes(name)),
          add,
        )}
      />
    </Shelf>
  );
}

function Shelf({ title, children }: { title: string; children: ReactNode }) {
  return (
    <fieldset className="shelf" aria-label={title}>
      <span className="caption">{title}</span>
      <div className="row wrap grow">{children}</div>
    </fieldset>
  );
}

function ChipButton(props: { children: ReactNode }) {
  return <button type="button" className="clip" {...props} />;
}
