/** The source rows behind a cell. */

import "./cellRows.css";
import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { ArrowDown, ArrowUp, ChevronLeft, ChevronRight } from "lucide-react";
import { useEffect, useState } from "react";
import { api, bodyOf, hasStatus } from "../api/client";
import type { Cube, Schemas, Spec } from "../api/types";
import { count } from "../format/units";
import { Button, IconButton } from "../ui/Button";
import { Clipped } from "../ui/Clipped";
import { DataTable, valueColumns } from "../ui/DataTable";
import { Dialog } from "../ui/Dialog";
import { Empty, Failed, Loading } from "../ui/States";
import { fieldOf } from "./fields";
import { filterInWords } from "./filters";
import { useKeptFocus } from "./useKeptFocus";
import type { View } from "./view";

const PAGE = 100;

type Props = {
  cube: Cube;
  where: View["where"];
  asOf?: string;
  /** That of the figures on the page. */
  version: number;
  onClose: () => void;
};

export function CellRows({ cube, where, asOf, version: shown, onClose }: Props) {
  // The cube may refresh meanwhile, and these must stay the rows of the figure that was clicked.
  const [version, setVersion] = useState(shown);
  const [order, setOrder] = useState<Schemas["Order"]>();
  const [cursors, setCursors] = useState<string[]>([]);
  const body = {
    where,
    as_of: asOf,
    version,
    order: order ? [order] : [],
    limit: PAGE,
    cursor: cursors.at(-1),
  };
  const params = { path: { cube: cube.name } };
  const { data, error, refetch, isFetching } = useQuery({
    queryKey: ["rows", cube.name, body],
    queryFn: ({ signal }) => bodyOf(api.POST("/v1/cubes/{cube}/rows", { params, body, signal })),
    placeholderData: keepPreviousData,
    staleTime: "static",
    gcTime: 0,
  });
  const holder = useKeptFocus<HTMLDivElement>(".table-scroll, .state button");
  useEffect(() => {
    if (data) holder.current?.querySelector(".table-scroll")?.scrollTo({ top: 0 });
  }, [data, holder]);
  const takeCurrent = () => {
    setVersion(shown);
    setCursors([]);
  };
  const sortBy = (name: string) => {
    setOrder({ name, descending: order?.name !== name || !order.descending });
    setCursors([]);
  };
  const columns = valueColumns(data?.columns ?? []).map((column) => ({
    ...column,
    heading: (
      <button type="button" className="sorter" title="Sort" onClick={() => sortBy(column.title)}>
        <Clipped>{column.title}</Clipped>
        {order?.name === column.title && (order.descending ? <ArrowDown /> : <ArrowUp />)}
      </button>
    ),
  }));
  const repeats = (cube.request as Partial<Spec>).joins?.some((join) => join.relationship === "one_to_many");
  const before = cursors.length * PAGE;
  return (
    <Dialog wide title="The rows behind this cell" onClose={onClose}>
      <div className="row wrap">
        {Object.entries(where).map(([name, filter]) => (
          <span key={name} className="chip filter">
            <Clipped>{filterInWords(fieldOf(cube, name), filter)}</Clipped>
          </span>
        ))}
        {!Object.keys(where).length && <span className="muted">Every row of the cube</span>}
        {repeats && (
          <span className="caption push">
            A row is listed for each of its matches, but measures count it once.
          </span>
        )}
      </div>
      <div ref={holder} tabIndex={-1} className="cell-rows" aria-busy={isFetching}>
        {hasStatus(error, 410) && version !== shown ? (
          <Empty
            title="The cube has changed"
            action={<Button onClick={takeCurrent}>Show the current rows</Button>}
          >
            The rows of version {version} are no longer kept.
          </Empty>
        ) : error ? (
          <Failed error={error} retry={refetch} />
        ) : !data ? (
          <Loading />
        ) : data.rows.length ? (
          <DataTable label="Rows" columns={columns} rows={data.rows} />
        ) : (
          <Empty title="No rows">None falls in this cell's own period and filters.</Empty>
        )}
      </div>
      {data && !error && data.rows.length > 0 && (
        <div className="row caption pager">
          <IconButton
            icon={ChevronLeft}
            label="Earlier rows"
            aria-disabled={isFetching || !cursors.length}
            data-repeats
            onClick={() => !isFetching && setCursors(cursors.slice(0, -1))}
          />
          <IconButton
            icon={ChevronRight}
            label="Later rows"
            aria-disabled={isFetching || !data.next}
            data-repeats
            onClick={() => !isFetching && data.next && setCursors([...cursors, data.next])}
          />
          <span role="status">
            {isFetching
              ? "Loading…"
              : `Rows ${count(before + 1)} to ${count(before + data.rows.length)}${data.next ? ", and more" : ""} · Version ${data.version}`}
          </span>
        </div>
      )}
    </Dialog>
  );
}
