/** Where the fields of a view are chosen. */

import "./filters.css";
import { ArrowLeft, ArrowRightLeft, ListFilter } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { Cube } from "../api/types";
import { typeInWords } from "../format/values";
import { Chip } from "../ui/Inputs";
import { AddMenu, Menu, MenuItem } from "../ui/Menu";
import { FilterEditor } from "./FilterEditor";
import { type Field, fieldOf, fieldsOf, own } from "./fields";
import { asRange, asRelative, filterInBrief, filterInWords, withFilter } from "./filters";
import { measureNotes } from "./measureNotes";
import { RangeForm } from "./RangeForm";
import { TimeBar } from "./TimeBar";
import { axisOf, type View, type ViewProps } from "./view";

type Props = ViewProps & { cube: Cube };
type Editing = { edit: (name: string) => void };
type Side = "rows" | "columns";

const choices = (fields: Field[], choose: (name: string) => void, note?: string) =>
  fields.map(({ name, label, description, type }) => ({
    name: label,
    title: description,
    note: note ?? typeInWords(type),
    choose: () => choose(name),
  }));

export function Shelves(props: Props) {
  const [editing, setEditing] = useState<string>();
  // The menu that asked for the editor hands the focus back as it closes, which would close the editor too.
  const edit = (name: string) => setTimeout(() => setEditing(name), 30);
  const notes = measureNotes(props.view, props.cube);
  return (
    <div className="card shelves">
      {props.cube.time && (
        <Shelf title="Time" wide>
          <TimeBar {...props} />
        </Shelf>
      )}
      {props.view.display !== "cohorts" && (
        <>
          <AxisShelf {...props} side="rows" edit={edit} />
          <AxisShelf {...props} side="columns" edit={edit} />
          <MeasureShelf {...props} edit={edit} />
        </>
      )}
      <FilterShelf {...props} edit={edit} editing={editing} setEditing={setEditing} />
      {notes.length > 0 && (
        <ul className="caption measure-notes" aria-label="Notes on the measures">
          {notes.map((note) => (
            <li key={note}>{note}</li>
          ))}
        </ul>
      )}
    </div>
  );
}

function MeasureShelf({ cube, view, change, edit }: Props & Editing) {
  const unused = fieldsOf(cube, cube.measures).filter(({ name }) => !view.measures.includes(name));
  const remove = (name: string) => change({ measures: view.measures.filter((each) => each !== name) });
  return (
    <Shelf title="Measures">
      {view.measures.map((name) => {
        const { label, description } = fieldOf(cube, name);
        const sort = (descending: boolean) => change({ sort: { measure: name, column: [], descending } });
        return (
          <Chip
            key={name}
            name={label}
            kind="measure"
            onRemove={view.measures.length > 1 ? () => remove(name) : undefined}
          >
            <Menu label={label} trigger={<ChipButton title={description}>{label}</ChipButton>}>
              {description && <p className="caption about">{description}</p>}
              <MenuItem onSelect={() => change({ measures: [name] })}>Show only this</MenuItem>
              <MenuItem onSelect={() => edit(name)}>Filter</MenuItem>
              <MenuItem onSelect={() => sort(true)}>Sort, largest first</MenuItem>
              <MenuItem onSelect={() => sort(false)}>Sort, smallest first</MenuItem>
            </Menu>
          </Chip>
        );
      })}
      <AddMenu
        label="Add a measure"
        choices={choices(unused, (name) => change({ measures: [...view.measures, name] }))}
      />
    </Shelf>
  );
}

type FilterProps = Props & Editing & { editing?: string; setEditing: (name?: string) => void };

function FilterShelf({ cube, view, change, edit, editing, setEditing }: FilterProps) {
  const dimensions = fieldsOf(cube, cube.dimensions);
  const measures = view.display === "cohorts" ? [] : fieldsOf(cube, cube.measures);
  const filterOf = (field: Field) => own(measures.includes(field) ? view.having : view.where, field.name);
  const isDateRange = (field: Field) =>
    field.level === "day" && (asRange(filterOf(field)) || asRelative(filterOf(field)));
  const isShown = (field: Field) =>
    field.name === editing || (filterOf(field) !== undefined && !isDateRange(field));
  const unused = (fields: Field[]) => fields.filter((field) => !isShown(field));
  return (
    <Shelf title="Filters">
      {[...dimensions, ...measures].filter(isShown).map((field) => {
        const { name, label } = field;
        const filter = filterOf(field);
        const setWhere = (next?: View["where"][string]) =>
          change({ where: withFilter(view.where, name, next) });
        const setHaving = (next?: View["having"][string]) =>
          change({ having: withFilter(view.having, name, next) });
        const isMeasure = measures.includes(field);
        return (
          <Chip
            key={name}
            name={`the filter on ${label}`}
            kind="filter"
            onRemove={() => (isMeasure ? setHaving() : setWhere())}
          >
            <Menu
              label={`Filter ${label}`}
              open={editing === name}
              onOpenChange={(open) => setEditing(open ? name : undefined)}
              trigger={
                <ChipButton title={filterInWords(field, filter, 20)}>
                  {filterInBrief(field, filter)}
                </ChipButton>
              }
            >
              {isMeasure ? (
                <div className="filter-editor">
                  <RangeForm field={field} isMeasure range={asRange(filter)} onChange={setHaving} />
                </div>
              ) : (
                <FilterEditor cube={cube} dimension={field} filter={filter} onChange={setWhere} />
              )}
            </Menu>
          </Chip>
        );
      })}
      <AddMenu
        label="Add a filter"
        choices={[...choices(unused(dimensions), edit), ...choices(unused(measures), edit, "measure")]}
      />
    </Shelf>
  );
}

function AxisShelf({ cube, view, change, side, edit }: Props & Editing & { side: Side }) {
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
      {names
        .map((name) => fieldOf(cube, name))
        .map(({ name, label, description }, position) => (
          <Chip key={name} name={label} onRemove={() => arrange(without(names, name))}>
            <Menu label={label} trigger={<ChipButton title={description}>{label}</ChipButton>}>
              {description && <p className="caption about">{description}</p>}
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
          fieldsOf(cube, cube.dimensions).filter(({ name }) => !names.includes(name)),
          add,
        )}
      />
    </Shelf>
  );
}

function Shelf({ title, wide, children }: { title: string; wide?: boolean; children: ReactNode }) {
  return (
    <fieldset className={wide ? "shelf wide" : "shelf"} aria-label={title}>
      <span className="caption">{title}</span>
      <div className="row wrap grow">{children}</div>
    </fieldset>
  );
}

function ChipButton(props: { title?: string; children: ReactNode }) {
  return <button type="button" className="clip" {...props} />;
}
