/** The cuboids in layers, from the grand total down to the finest. A dot's area follows its estimated cells. */

import { group, max } from "d3-array";
import { useMemo, useState } from "react";
import type { Outline } from "../api/types";
import { bytes, compact, count, plural } from "../format/units";
import { useSize } from "../ui/Chart";
import { DataTable } from "../ui/DataTable";
import { Hover } from "../ui/tips/Hover";

const MOST_DOTS = 1024;
const MOST_LINES = 128;
const LAYER = 54;
const MARGIN = 84;

type Cuboid = Outline["cuboids"][number];
type Dot = Cuboid & { x: number; y: number; radius: number; room: number };

const nameOf = ({ dimensions }: Cuboid) => dimensions.join(" × ") || "All";
const contains = (fine: Cuboid, coarse: Cuboid) =>
  coarse.dimensions.every((name) => fine.dimensions.includes(name));

function captionOf(dot: Dot): string {
  const named = `${nameOf(dot)} · ${compact(dot.cells)}`;
  return named.length * 5.8 < dot.room ? named : compact(dot.cells);
}

export function Lattice({ cuboids }: { cuboids: Cuboid[] }) {
  const largest = useMemo(() => cuboids.toSorted((a, b) => b.cells - a.cells), [cuboids]);
  return (
    <>
      {cuboids.length > 1 && cuboids.length <= MOST_DOTS && <Drawing cuboids={cuboids} />}
      <details open={cuboids.length === 1 || cuboids.length > MOST_DOTS}>
        <summary>Cuboids by size</summary>
        <DataTable
          short
          label="Cuboids"
          rows={largest}
          columns={[
            { title: "Cuboid", kind: "prose", cell: nameOf },
            { title: "Cells, estimated", kind: "number", cell: ({ cells }) => count(cells) },
            { title: "Size", kind: "number", cell: (cuboid) => bytes(cuboid.bytes) },
          ]}
        />
      </details>
    </>
  );
}

function Drawing({ cuboids }: { cuboids: Cuboid[] }) {
  const [ref, { width }] = useSize();
  const [picked, setPicked] = useState<string>();
  const layers = [...group(cuboids, ({ dimensions }) => dimensions.length)].sort(([a], [b]) => a - b);
  const most = max(cuboids, ({ cells }) => cells) || 1;
  const rows = layers.map(([, peers], layer) =>
    peers.map((cuboid, position): Dot => {
      const room = (width - MARGIN) / peers.length;
      const radius = 3 + 11 * Math.sqrt(cuboid.cells / most);
      return { ...cuboid, room, radius, x: MARGIN + (position + 0.5) * room, y: 14 + layer * LAYER };
    }),
  );
  const dots = rows.flat();
  const focus = dots.find((dot) => nameOf(dot) === picked);
  const lines = (wanted: (coarse: Dot, fine: Dot) => boolean) =>
    rows.flatMap((row, layer) =>
      row.flatMap((a) =>
        (rows[layer + 1] ?? [])
          .filter((b) => wanted(a, b) && contains(b, a))
          .map((b) => `M${a.x} ${a.y}L${b.x} ${b.y}`),
      ),
    );
  const describe = (dot: Dot) => (
    <>
      <strong>{nameOf(dot)}</strong>
      <p>{`About ${plural(dot.cells, "cell")}, ${bytes(dot.bytes)}`}</p>
    </>
  );
  const height = layers.length * LAYER - 8;
  return (
    <div className="chart lattice" ref={ref}>
      <svg
        width={width}
        height={height}
        role="img"
        aria-label={`A lattice of ${plural(cuboids.length, "cuboid")}`}
      >
        {dots.length <= MOST_LINES && <path d={lines(() => true).join("")} />}
        {focus && <path className="picked" d={lines((a, b) => a === focus || b === focus).join("")} />}
        {layers.map(([size], layer) => (
          <text key={size} y={14 + layer * LAYER} dy="0.32em">
            {size ? plural(size, "level") : "Total"}
          </text>
        ))}
        {dots.map((dot, position) => (
          <g key={position} transform={`translate(${dot.x} ${dot.y})`}>
            <circle r={dot.radius} />
            {dot.room > 38 && (
              <text className="halo" y={dot.radius + 13} textAnchor="middle">
                {captionOf(dot)}
              </text>
            )}
          </g>
        ))}
      </svg>
      <Hover
        width={width}
        height={height}
        label="Cuboids of the lattice"
        stops={dots}
        onPick={(position) => setPicked(nameOf(dots[position] as Dot))}
        describe={(position) => describe(dots[position] as Dot)}
      />
    </div>
  );
}
