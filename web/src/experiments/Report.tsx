import "./report.css";
import { group, max } from "d3-array";
import { navigate } from "wouter/use-browser-location";
import type { Schemas } from "../api/types";
import { useParameters } from "../app/links";
import { count, exactPercent, plural } from "../format/units";
import { formatValue, label, placesFor } from "../format/values";
import { Badge } from "../ui/Badge";
import { DataTable } from "../ui/DataTable";
import { Select } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { Card } from "../ui/Page";
import { Empty } from "../ui/States";
import { Value } from "../ui/Value";
import { Warnings } from "../ui/Warnings";
import { datesOf, described, plannedSplit, rate, signed } from "./wording";

type Result = Schemas["MetricResult"];
type Check = Schemas["SampleCheck"];
type Experiment = Schemas["Experiment"];

const CORRECTIONS = { holm: "Holm's", bh: "Benjamini and Hochberg's" };

export function Report({ report, request }: { report: Schemas["Report"]; request: Experiment }) {
  const parameters = useParameters();
  const pick = (name: string, all: string[], first = "") => {
    const options = [...new Set(all)];
    const value = options.find((each) => each === parameters.get(name)) ?? options[0] ?? "";
    const choose = (chosen: string) =>
      navigate(`?${new URLSearchParams({ ...Object.fromEntries(parameters), [name]: chosen })}`);
    const control = options.length > 1 && (
      <Select
        aria-label={name}
        value={value}
        options={options.map((each) => [each, each || first] as const)}
        onChange={choose}
      />
    );
    return [value, control] as const;
  };
  const [experiment, experiments] = pick(
    "experiment",
    report.checks.map((check) => check.experiment),
  );
  const [range, ranges] = pick(
    "range",
    report.checks.filter((check) => check.experiment === experiment).map((check) => check.range),
  );
  const [split, splits] = pick(
    "split",
    report.results.map(({ dimension }) => dimension ?? ""),
    "All members",
  );
  const isShown = (each: { experiment: string; range: string }) =>
    each.experiment === experiment && each.range === range;
  const results = group(
    report.results.filter((each) => isShown(each) && (each.dimension === null || each.dimension === split)),
    ({ segment }) => segment,
  );
  const checks = report.checks.filter(isShown);
  const correction = request.correction
    ? `A coloured one excludes zero, and passes ${CORRECTIONS[request.correction]} correction`
    : "They have no correction for testing many metrics. A coloured one excludes zero";
  const sequential = request.sequential ? ". Its sequential interval excludes zero too" : "";
  if (!checks.length)
    return (
      <>
        <Warnings warnings={report.warnings} />
        <Empty title="No experiments">No assignments match this request.</Empty>
      </>
    );
  return (
    <>
      <Warnings warnings={report.warnings} />
      <div className="row wrap">
        {experiments}
        {ranges}
        {splits}
        <p className="muted">{`Bars are ${exactPercent(request.confidence ?? 0.95)} confidence intervals. ${correction}${sequential}.`}</p>
      </div>
      {checks.map((check) => (
        <Segment
          key={JSON.stringify(check.segment)}
          check={check}
          results={results.get(check.segment) ?? []}
          request={request}
          hasOthers={checks.length > 1}
        />
      ))}
    </>
  );
}

type SegmentProps = { check: Check; results: Result[]; request: Experiment; hasOthers: boolean };

function Segment({ check, results, request, hasOthers }: SegmentProps) {
  const segment = check.segment === null ? hasOthers && "members with no segment" : label(check.segment);
  const title = segment ? `${check.experiment}, ${segment}` : check.experiment;
  const sizes = Object.entries(check.members).map(([variant, members]) => `${variant} ${count(members)}`);
  const planned = `Planned: ${plannedSplit(Object.keys(check.members), check.allocation ?? {})}`;
  const trust = check.sample_ratio_p_value !== null && !check.sample_ratio_mismatch && (
    <Badge tone="good">Split as planned</Badge>
  );
  return (
    <Card title={title} note={`${datesOf(check)}. Members: ${sizes.join(", ")}. ${planned}`} actions={trust}>
      {check.sample_ratio_mismatch && (
        <Notice tone="bad">
          The variants' sizes are far from the planned split. Assignment or logging is likely broken, so do
          not trust these results.
        </Notice>
      )}
      {!check.has_control && (
        <Notice tone="bad">
          {check.control ? `No member is in “${check.control}”` : "No control was named"}, so there is nothing
          to compare with.
        </Notice>
      )}
      {check.members_in_two_variants > 0 && (
        <Notice tone="warn">
          Left out for being in two variants: {plural(check.members_in_two_variants, "member")}.
        </Notice>
      )}
      {[...group(results, ({ metric }) => metric)].map(([metric, rows]) => (
        <Metric
          key={metric}
          name={metric}
          title={`${metric} in ${title}`}
          rows={rows}
          check={check}
          request={request}
        />
      ))}
    </Card>
  );
}

const number = (value?: number | null) =>
  value == null ? null : formatValue(value, "DOUBLE", Math.max(placesFor([value]), 2));
const chance = (p?: number | null) => (p == null ? null : p < 0.001 ? "< 0.001" : p.toFixed(3));

type MetricProps = { name: string; title: string; rows: Result[]; check: Check; request: Experiment };

/** Each metric has its own scale, so that a noisy one cannot flatten the others' bars. */
function Metric({ name, title, rows, check, request }: MetricProps) {
  const keyOf = ({ where }: Result) => JSON.stringify(where);
  const controls = new Map(
    rows.filter(({ variant }) => variant === check.control).map((each) => [keyOf(each), each.mean]),
  );
  const compared = rows.filter(({ variant }) => variant !== check.control);
  const reach =
    max(
      compared.flatMap(({ lift_interval }) => lift_interval ?? []),
      Math.abs,
    ) || 1;
  const dimensions = Object.keys(rows.at(-1)?.where ?? {}).map((name, position) => ({
    title: name,
    cell: ({ dimension, where }: Result) =>
      dimension === null ? position === 0 && <strong>Overall</strong> : <Value value={where?.[name]} />,
  }));
  const adjusted = {
    title: "Adjusted p",
    kind: "number" as const,
    cell: (each: Result) => chance(each.adjusted_p_value),
  };
  const sequential = {
    title: "Difference, sequential",
    kind: "number" as const,
    cell: (each: Result) => each.sequential_interval?.map(number).join(" to "),
  };
  const definition = new Map(Object.entries(request.define ?? {})).get(name);
  const isRate = definition?.any && !definition.over;
  const mean = (value?: number | null) => (isRate && value != null ? rate(value) : number(value));
  if (!compared.length) return null;
  return (
    <div className="comparisons">
      <p>
        <strong>{name}</strong> {definition && <span className="muted">{described(definition)}</span>}
      </p>
      <DataTable
        label={`Results of ${title}`}
        rows={compared}
        columns={[
          ...dimensions,
          { title: "Variant", cell: ({ variant }) => variant },
          { title: "Control mean", kind: "number", cell: (each) => mean(controls.get(keyOf(each))) },
          { title: "Mean", kind: "number", cell: (each) => mean(each.mean) },
          {
            title: "Lift",
            kind: "number",
            cell: ({ lift }) => (lift === null ? null : <strong>{signed(lift)}</strong>),
          },
          {
            title: "Interval",
            heading: <Scale reach={reach} />,
            cell: (each) => <Interval result={each} reach={reach} level={1 - (request.confidence ?? 0.95)} />,
          },
          {
            title: "From, to",
            kind: "number",
            cell: ({ lift_interval }) => lift_interval?.map(signed).join(", "),
          },
          { title: "p", kind: "number", cell: ({ p_value }) => chance(p_value) },
          ...(request.correction ? [adjusted] : []),
          ...(request.sequential ? [sequential] : []),
        ]}
      />
    </div>
  );
}

function Scale({ reach }: { reach: number }) {
  return (
    <span className="interval-scale">
      <span>{signed(-reach)}</span>
      <span>0</span>
      <span>{signed(reach)}</span>
    </span>
  );
}

function Interval({ result, reach, level }: { result: Result; reach: number; level: number }) {
  const { lift, lift_interval, p_value, adjusted_p_value, sequential_interval } = result;
  if (lift === null || !lift_interval) {
    return (
      <span className="muted">{p_value === null ? "Too little data" : "The control's mean may be zero"}</span>
    );
  }
  const [low, high] = lift_interval;
  const [least = 1, most = 1] = sequential_interval ?? [];
  const holds = (adjusted_p_value ?? 0) < level && (least > 0 || most < 0);
  const at = (share: number) => 50 + (50 * share) / reach;
  return (
    <div
      className="interval"
      data-tone={holds && low > 0 ? "good" : holds && high < 0 ? "bad" : "plain"}
      role="img"
      aria-label={`From ${signed(low)} to ${signed(high)}`}
    >
      <span style={{ left: `${at(low)}%`, width: `${at(high) - at(low)}%` }} />
      <i style={{ left: `${at(lift)}%` }} />
    </div>
  );
}
