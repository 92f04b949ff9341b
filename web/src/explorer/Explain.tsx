/** Why a measure moved, as a waterfall. */

import "./explain.css";
import { useMutation } from "@tanstack/react-query";
import { scaleLinear } from "d3-scale";
import { Download, Lightbulb } from "lucide-react";
import { api, bodyOf } from "../api/client";
import type { Cube, Scalar, Schemas } from "../api/types";
import { narrowedFloat } from "../format/floats";
import { inPattern } from "../format/patterns";
import { formatValue, isNumeric, isWhole } from "../format/values";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Field, Select } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Empty, Failed, Loading } from "../ui/States";
import { extensionOf, saveFile } from "../ui/saveFile";
import { type Explained, pointsOf, type Sides, sidesOf, stepsOf, trendOf } from "./explanation";
import { type Field as CubeField, fieldOf, valueText } from "./fields";
import type { Answer } from "./pivotQuery";
import { useSlice } from "./useSlice";
import type { ViewProps } from "./view";

type Props = ViewProps & { cube: Cube; answer?: Answer };

export function Explain({ cube, view, change, answer }: Props) {
  const points = answer ? pointsOf(answer, trendOf(view, cube)) : [];
  const measures = view.measures.filter((name) => isNumeric(fieldOf(cube, name).type));
  const lastTwo = points.length > 1 ? (points.slice(-2) as [Scalar, Scalar]) : undefined;
  const isCompared = !!sidesOf(view, cube);
  const [measure] = measures;
  const { explained } = view;
  const sides = explained && sidesOf(view, cube, explained.points);
  return (
    <>
      <Button
        icon={Lightbulb}
        title={isCompared || lastTwo ? undefined : "Compare a date range, or show a trend, first"}
        disabled={!measure || !(isCompared || lastTwo)}
        onClick={() =>
          measure && change({ explained: { measure, points: isCompared ? undefined : lastTwo } })
        }
      >
        Explain
      </Button>
      {explained && sides && (
        <Dialog wide title="What explains the change" onClose={() => change({ explained: undefined })}>
          <div className="fields">
            <Field label="Measure">
              <Select<string>
                value={explained.measure}
                options={measures.map((name) => [name, fieldOf(cube, name).label] as const)}
                onChange={(chosen) => change({ explained: { ...explained, measure: chosen } })}
              />
            </Field>
            <PointFields
              field={fieldOf(cube, trendOf(view, cube) ?? "")}
              choices={points}
              points={explained.points}
              onChange={(chosen) => change({ explained: { ...explained, points: chosen } })}
            />
          </div>
          <Explanation {...{ cube, view, change, sides }} measure={explained.measure} />
        </Dialog>
      )}
    </>
  );
}

type PointProps = {
  field: CubeField;
  choices: Scalar[];
  points: Explained["points"];
  onChange: (points: [Scalar, Scalar]) => void;
};

function PointFields({ field, choices, points, onChange }: PointProps) {
  if (!points) return null;
  const options = [...new Set([...choices, ...points])].map(
    (point) => [JSON.stringify(point), valueText(field, point)] as const,
  );
  return ["From", "To"].map((label, side) => (
    <Field key={label} label={label}>
      <Select<string>
        value={JSON.stringify(points[side])}
        options={options}
        onChange={(text) => onChange(side ? [points[0], JSON.parse(text)] : [JSON.parse(text), points[1]])}
      />
    </Field>
  ));
}

function Explanation({ cube, view, change, measure, sides }: Props & { measure: string; sides: Sides }) {
  const { names, ...filters } = sides;
  const body = { measure, as_of: view.asOf, ...filters };
  const path = { cube: cube.name };
  const asked = useSlice(cube, ["explain", body], (signal) =>
    bodyOf(api.POST("/v1/cubes/{cube}/explain", { params: { path }, body, signal })),
  );
  const download = useMutation({
    mutationFn: async (format: "excel_csv" | "xlsx") => {
      const params = { path, query: { format } };
      const file = await bodyOf(api.POST("/v1/cubes/{cube}/explain", { params, body, parseAs: "blob" }));
      saveFile(file, `${cube.name}-explained.${extensionOf(format)}`);
    },
  });
  if (asked.error && !asked.kept) return <Failed error={asked.error} retry={asked.refetch} />;
  // An earlier question's figures must not stand under these names.
  if (!asked.kept) return <Loading />;
  const found = asked.kept as Schemas["Explanation"];
  const open = ({ where }: Schemas["ExplainedSegment"]) => {
    const held = Object.entries(where).map(([name, value]) => [
      name,
      [narrowedFloat(value, fieldOf(cube, name).type)],
    ]);
    change({ explained: undefined, where: { ...view.where, ...Object.fromEntries(held) } });
  };
  return (
    <>
      <Waterfall cube={cube} field={fieldOf(cube, measure)} found={found} names={names} onOpen={open} />
      {!found.segments.length && (
        <Empty title="No segment stands out">The change is a common trend, or noise.</Empty>
      )}
      <div className="row wrap">
        <Button icon={Download} onClick={() => download.mutate("excel_csv")}>
          CSV
        </Button>
        <Button icon={Download} onClick={() => download.mutate("xlsx")}>
          Excel
        </Button>
        <span className="caption push">
          Searched: {found.dimensions.map((name) => fieldOf(cube, name).label).join(", ") || "nothing"} ·
          Version {found.version}
        </span>
      </div>
      <ErrorNotice error={asked.error ?? download.error} />
    </>
  );
}

type WaterfallProps = {
  cube: Cube;
  field: CubeField;
  found: Schemas["Explanation"];
  names: Sides["names"];
  onOpen: (segment: Schemas["ExplainedSegment"]) => void;
};

function Waterfall({ cube, field, found, names, onOpen }: WaterfallProps) {
  const steps = stepsOf(found, cube);
  const levels = [0, ...steps.flatMap(({ from, to }) => [from, to])];
  const scale = scaleLinear([Math.min(...levels), Math.max(...levels)], [0, 100]);
  const text = (value: unknown, type = field.type) =>
    value === null ? "none" : (inPattern(field.format, value, type) ?? formatValue(value, type));
  const signed = (step: number) => {
    const size = isWhole(field.type) ? text(Math.round(Math.abs(step))) : text(Math.abs(step), "DOUBLE");
    return `${step < 0 ? "−" : "+"}${size}`;
  };
  const bar = (from: number, to: number, kind: string) => (
    <td aria-hidden>
      <i
        className={kind}
        style={{
          marginLeft: `${scale(Math.min(from, to))}%`,
          width: `${Math.abs(scale(to) - scale(from))}%`,
        }}
      />
    </td>
  );
  const whole = (name: string, value: unknown, level = 0) => (
    <tr>
      <th scope="row">{name}</th>
      {bar(0, level, "whole")}
      <td className="number">{text(value)}</td>
    </tr>
  );
  return (
    <table className="waterfall" aria-label={`${field.label}, from ${names[0]} to ${names[1]}`}>
      <tbody>
        {whole(names[0], found.before, steps[0]?.from)}
        {steps.map(({ name, from, to, segment }, position) => (
          <tr key={position}>
            <th scope="row">
              {segment ? (
                <>
                  <button
                    type="button"
                    title="Filter the view to this segment"
                    onClick={() => onOpen(segment)}
                  >
                    {name}
                  </button>
                  <span className="caption">
                    {text(segment.before)} → {text(segment.after)}
                  </span>
                </>
              ) : (
                <span className="muted">{name}</span>
              )}
            </th>
            {bar(from, to, to < from ? "fall" : "rise")}
            <td className="number">{signed(segment?.excess ?? to - from)}</td>
          </tr>
        ))}
        {whole(names[1], found.after, steps.at(-1)?.to)}
      </tbody>
    </table>
  );
}
