import { usePathname, useSearch } from "wouter/use-browser-location";

const under = (section: string) => (name: string) => `/${section}/${encodeURIComponent(name)}`;

export const links = {
  cube: under("cubes"),
  storage: (cube: string) => `${under("cubes")(cube)}?storage`,
  view: under("views"),
  job: under("jobs"),
  table: under("tables"),
  tableSettings: (table: string) => `${under("tables")(table)}?settings`,
  experiment: under("experiments"),
  /** The builder, starting from a table, a cube's definition or a job's request. */
  builder: (from: { table: string } | { cube: string } | { job: string }) =>
    `/new?${new URLSearchParams(from)}`,
};

/** Read from the browser, since the router decodes only some of a name's characters. */
export function usePlace(): { section: string; name: string } {
  const [, section = "", name = "", ...more] = usePathname().split("/");
  // No section has such a name, so the address is unknown.
  if (more.some(Boolean) || (name && !section)) return { section: "/", name: "" };
  try {
    return { section, name: decodeURIComponent(name) };
  } catch {
    return { section, name };
  }
}

export function useParameters(): URLSearchParams {
  return new URLSearchParams(useSearch());
}
