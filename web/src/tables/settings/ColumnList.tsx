import { columnNames } from "../../api/tables";
import type { Table } from "../../api/types";
import { Clipped } from "../../ui/Clipped";
import { Chip } from "../../ui/Inputs";
import { AddMenu } from "../../ui/Menu";
import { isSameColumn } from "../reading";

export const columnsBesides = (table: Table, taken: string[]) =>
  columnNames(table).filter((name) => !taken.some((each) => isSameColumn(each, name)));

type Props = {
  table: Table;
  label: string;
  adds: string;
  none: string;
  value: string[];
  onChange: (value: string[]) => void;
};

/** Some of a table's columns, in an order. */
export function ColumnList({ table, label, adds, none, value, onChange }: Props) {
  const choices = columnsBesides(table, value).map((name) => ({
    name,
    choose: () => onChange([...value, name]),
  }));
  return (
    <fieldset>
      <legend className="caption">{label}</legend>
      <div className="row wrap">
        {value.map((name) => (
          <Chip key={name} name={name} onRemove={() => onChange(value.filter((each) => each !== name))}>
            <Clipped>{name}</Clipped>
          </Chip>
        ))}
        {!value.length && <span className="muted">{none}</span>}
        <AddMenu label={adds} choices={choices} />
      </div>
    </fieldset>
  );
}
