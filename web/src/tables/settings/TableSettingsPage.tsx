import { Plus, X } from "lucide-react";
import type { Table } from "../../api/types";
import { links } from "../../app/links";
import { plural } from "../../format/units";
import { Button, IconButton } from "../../ui/Button";
import { Checkbox, CountInput, Field, Select, TextInput } from "../../ui/Inputs";
import { Notice } from "../../ui/Notice";
import { Page } from "../../ui/Page";
import { ColumnChanges } from "./ColumnChanges";
import { ColumnList, columnsBesides } from "./ColumnList";
import { LayoutSettings } from "./LayoutSettings";
import { Linked } from "./Linked";
import { ReadingSettings } from "./ReadingSettings";
import { SettingsForm } from "./SettingsForm";
import { TypeInput } from "./TypeInput";
import "./settings.css";

export function TableSettingsPage({ table }: { table: Table }) {
  return (
    <Page title="Settings" parent={{ title: table.name, href: links.table(table.name) }}>
      <Linked section="columns">
        <ColumnChanges table={table} />
      </Linked>
      <ReadingSettings table={table} />
      <div className="columns">
        <Key table={table} />
        <Types table={table} />
        <Expectations table={table} />
        <Retention table={table} />
        <LayoutSettings table={table} />
      </div>
    </Page>
  );
}

function Key({ table }: { table: Table }) {
  const saved = { key: [table.settings.key ?? []].flat(), order: table.settings.sequence_by ?? "" };
  const hidden = table.batches.reduce((sum, { rows, stored_rows }) => sum + stored_rows - rows, 0);
  return (
    <SettingsForm
      table={table.name}
      section="key"
      title="Primary key"
      about="Of the rows with one key, only the latest counts. If changes may arrive out of order, choose the column that orders them."
      saved={saved}
      patchOf={({ key, order }) => ({ key, sequence_by: (key.length && order) || null })}
    >
      {({ key, order }, edit) => (
        <>
          <ColumnList
            table={table}
            label="Columns of the key"
            adds="Add to the key"
            none="No key, so every row counts."
            value={key}
            onChange={(next) => edit({ key: next })}
          />
          <Field label="Latest by">
            <Select
              disabled={!key.length}
              value={order}
              options={[["", "Order of arrival"], ...columnsBesides(table, key)]}
              onChange={(name) => edit({ order: name })}
            />
          </Field>
          {hidden > 0 && JSON.stringify({ key, order }) !== JSON.stringify(saved) && (
            <Notice tone="warn">
              The present key hides {plural(hidden, "row")}, replaced or deleted. Saving{" "}
              {key.length ? "may bring some" : "brings all"} of them back.
            </Notice>
          )}
        </>
      )}
    </SettingsForm>
  );
}

function Types({ table }: { table: Table }) {
  const saved = Object.entries(table.settings.types ?? {}).map(([name, type], id) => ({ id, name, type }));
  return (
    <SettingsForm
      table={table.name}
      section="types"
      title="Declared types"
      about="Later batches are read as these types. To convert what is stored too, cast the column."
      saved={{ rows: saved }}
      patchOf={({ rows }) => ({
        types: Object.fromEntries([
          ...saved.map(({ name }) => [name, null]),
          ...rows.filter(({ name }) => name.trim()).map(({ name, type }) => [name.trim(), type]),
        ]),
      })}
    >
      {({ rows }, edit) => {
        const set = (id: number, change: { name?: string; type?: string }) =>
          edit({ rows: rows.map((row) => (row.id === id ? { ...row, ...change } : row)) });
        const added = { id: (rows.at(-1)?.id ?? 0) + 1, name: "", type: "" };
        return (
          <>
            {rows.map(({ id, name, type }) => (
              <div key={id} className="row declared">
                <TextInput
                  aria-label="Column"
                  placeholder="Column"
                  value={name}
                  onChange={(text) => set(id, { name: text })}
                />
                <TypeInput
                  aria-label="Type"
                  placeholder="Type"
                  value={type}
                  onChange={(text) => set(id, { type: text })}
                />
                <IconButton
                  icon={X}
                  label={`Remove the type of ${name || "this column"}`}
                  onClick={() => edit({ rows: rows.filter((row) => row.id !== id) })}
                />
              </div>
            ))}
            <div className="row">
              <Button kind="quiet" icon={Plus} onClick={() => edit({ rows: [...rows, added] })}>
                Declare a type
              </Button>
            </div>
          </>
        );
      }}
    </SettingsForm>
  );
}

function Expectations({ table }: { table: Table }) {
  const { min_rows, columns, every } = table.settings.expect ?? {};
  return (
    <SettingsForm
      table={table.name}
      section="expect"
      title="Expectations"
      about="A batch that falls short is refused, and a table that stops changing is reported as late."
      saved={{ rows: min_rows ?? undefined, isFixed: !!columns, every: every ?? "" }}
      patchOf={({ rows, isFixed, every }) => ({
        expect:
          rows || isFixed || every
            ? { min_rows: rows ?? null, columns: isFixed ? "fixed" : null, every: every || null }
            : null,
      })}
    >
      {(draft, edit) => (
        <>
          <div className="row">
            <Field label="Fewest rows in a batch">
              <CountInput value={draft.rows} onChange={(rows) => edit({ rows })} />
            </Field>
            <Field label="Late after">
              <TextInput placeholder="26h" value={draft.every} onChange={(text) => edit({ every: text })} />
            </Field>
          </div>
          <Checkbox
            label="Refuse a batch that adds a column, or lacks one"
            checked={draft.isFixed}
            onChange={(isFixed) => edit({ isFixed })}
          />
        </>
      )}
    </SettingsForm>
  );
}

function Retention({ table }: { table: Table }) {
  const dated = table.columns.filter(({ type }) => /^(DATE|TIMESTAMP)/.test(type)).map(({ name }) => name);
  const { retain } = table.settings;
  return (
    <SettingsForm
      table={table.name}
      section="retain"
      title="Retention"
      about="Rows can be removed once a date or timestamp in them is old enough."
      saved={{ column: retain?.column ?? "", span: retain?.for ?? "" }}
      patchOf={({ column, span }) => ({ retain: column ? { column, for: span } : null })}
    >
      {({ column, span }, edit) => (
        <>
          <div className="row">
            <Field label="Age by">
              <Select
                value={column}
                options={[["", "Keep every row"], ...dated]}
                onChange={(name) => edit({ column: name })}
              />
            </Field>
            <Field label="Keep for">
              <TextInput
                placeholder="13 months"
                disabled={!column}
                value={span}
                onChange={(text) => edit({ span: text })}
              />
            </Field>
          </div>
          {column && <Notice tone="warn">Older rows are removed for good.</Notice>}
        </>
      )}
    </SettingsForm>
  );
}
