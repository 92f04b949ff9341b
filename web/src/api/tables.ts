import type { Table } from "./types";

/** Table names ignore case, as in SQL. */
export const isSameTable = (a: string, b: string) => a.toLowerCase() === b.toLowerCase();

export function tableNamed(tables: Table[], name: string): Table | undefined {
  return tables.find((table) => isSameTable(table.name, name));
}

export const columnNames = (table?: Table) => table?.columns.map(({ name }) => name) ?? [];
