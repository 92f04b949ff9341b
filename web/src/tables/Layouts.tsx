import { useQuery } from "@tanstack/react-query";
import { max } from "d3-array";
import { scaleLinear } from "d3-scale";
import { Link } from "wouter";
import { allItems, api, bodyOf } from "../api/client";
import type { Schemas, Table } from "../api/types";
import { links } from "../app/links";
import { bytes, count, plural, sentenceList } from "../format/units";
import { label } from "../format/values";
import { Badge } from "../ui/Badge";
import { box, LeftAxis, useSize } from "../ui/Chart";
import { DataTable } from "../ui/DataTable";
import { Notice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { Loaded } from "../ui/States";
import { Hover } from "../ui/tips/Hover";
import { Message, sectionLink } from "./Message";

const HEIGHT = 120;
const LEFT = 56;

type Unit = Schemas["Unit"];

const keysOf = ({ low, high }: Unit) =>
  [...new Set([low, high].map((key) => key.map(label).join(", ")))].join(" to ");

export function Layouts({ table }: { table: Table }) {
  return (
    <Card
      title="Layouts"
      note="Sorted copies of the table, partitioned by a key, so that jobs on that key need no shuffle"
    >
      {table.layouts.map((layout) => (
        <Layout key={layout.id} table={table} layout={layout} />
      ))}
      {!table.layouts.length && (
        <p className="muted">
          None. To have one made,{" "}
          <Link href={sectionLink(table.name, "layout")}>choose what to partition by</Link>.
        </p>
      )}
    </Card>
  );
}

function Layout({ table, layout }: { table: Table; layout: Schemas["Layout"] }) {
  const units = useQuery({
    queryKey: ["units", layout.id, layout.last_job],
    queryFn: () =>
      allItems((cursor) =>
        bodyOf(
          api.GET("/v1/tables/{table}/units", {
            params: { path: { table: table.name }, query: { layout: layout.id, cursor } },
          }),
        ),
      ),
    enabled: layout.current,
  });
  const sorted = layout.sort_by.length ? `, sorted by ${sentenceList(layout.sort_by)}` : "";
  return (
    <>
      <div className="row wrap">
        <h3>{`By ${sentenceList(layout.partition_by)}${sorted}`}</h3>
        {layout.automatic && <Badge>Automatic</Badge>}
        {!layout.current && !layout.error && <Badge tone="busy">Building</Badge>}
        {layout.current && (
          <span className="muted">{`${plural(layout.units ?? 0, "unit")}, ${bytes(layout.bytes ?? 0)}`}</span>
        )}
        {!!layout.delta_units && <Badge>{plural(layout.delta_units, "delta unit")}</Badge>}
        {!!layout.hidden_rows && <Badge>{plural(layout.hidden_rows, "hidden row")}</Badge>}
        {layout.last_job && (
          <Link className="push" href={links.job(layout.last_job)}>
            See the job
          </Link>
        )}
      </div>
      {layout.error && (
        <Notice tone="bad">
          <Message text={layout.error} table={table.name} />
        </Notice>
      )}
      {layout.current && <Loaded query={units}>{(all) => <Units units={all} />}</Loaded>}
    </>
  );
}

function Units({ units }: { units: Unit[] }) {
  const [ref, { width }] = useSize();
  const y = scaleLinear([0, max(units, (unit) => unit.bytes) || 1], [HEIGHT - 4, 6]).nice(4);
  const step = (width - LEFT) / Math.max(units.length, 12);
  const describe = (position: number) => {
    const unit = units[position];
    return (
      unit && (
        <>
          <strong>{unit.delta ? `Delta unit: ${keysOf(unit)}` : keysOf(unit)}</strong>
          <p>{`${plural(unit.rows, "row")}, ${bytes(unit.bytes)}`}</p>
        </>
      )
    );
  };
  const bar = (unit: Unit, position: number) =>
    box(LEFT + position * step, y(unit.bytes), Math.max(step * 0.8, 1), y(0) - y(unit.bytes));
  const bars = (delta: boolean) =>
    units.map((unit, position) => (unit.delta === delta ? bar(unit, position) : "")).join("");
  return (
    <>
      <div className="chart" ref={ref}>
        <svg width={width} height={HEIGHT} role="img" aria-label="The size of each unit, in key order">
          <LeftAxis scale={y} from={LEFT} to={width} format={bytes} />
          <path fill="var(--series-0)" d={bars(false)} />
          <path fill="var(--series-1)" d={bars(true)} />
        </svg>
        <Hover
          label="Sizes of the units"
          stops={units.map((_, position) => ({ x: LEFT + (position + 0.4) * step }))}
          width={width}
          height={HEIGHT}
          describe={describe}
        />
      </div>
      <details>
        <summary>Each unit</summary>
        <DataTable
          short
          label="Units"
          rows={units}
          columns={[
            {
              title: "Keys",
              kind: "prose",
              cell: (unit) => (
                <>
                  {keysOf(unit)} {unit.split && <Badge>Part of a key</Badge>}{" "}
                  {unit.delta && <Badge>Delta</Badge>}
                </>
              ),
            },
            { title: "Rows", kind: "number", cell: ({ rows }) => count(rows) },
            { title: "Size", kind: "number", cell: (unit) => bytes(unit.bytes) },
          ]}
        />
      </details>
    </>
  );
}
