/** Why a measure moved. */

import { useMutation } from "@tanstack/react-query";
import { Download, Lightbulb } from "lucide-react";
import { api, bodyOf } from "../api/client";
import type { Cube, Scalar, Schemas } from "../api/types";
import { narrowedFloat } from "../format/floats";
import { isNumeric } from "../format/values";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { Field, Select } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import { Empty, Failed, Loading } from "../ui/States";
import { extensionOf, saveFile } from "../ui/saveFile";
import { type Explained, pointsOf, type Sides, sidesOf, trendOf } from "./explanation";
import { type Field as CubeField, fieldOf, valueText } from "./fields";
import type { Answer } from "./pivotQuery";
import { useSlice } from "./useSlice";
import type { ViewProps } from "./view";
import { Waterfall } from "./Waterfall";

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
        // Not `disabled`: the focus returns here from the dialog, while the next answer may be loading.
        aria-disabled={!measure || !(isCompared || lastTwo)}
        onClick={() =>
          measure &&
          (isCompared || lastTwo) &&
          change({ explained: { measure, points: isCompared ? undefined : lastTwo } })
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
