import "./report.css";
import { useQuery } from "@tanstack/react-query";
import { group, max } from "d3-array";
import { Activity } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { jobPollMs } from "../api/queries";
import type { Schemas } from "../api/types";
import { links, useParameters } from "../app/links";
import { count, exactPercent, percent, plural } from "../format/units";
import { formatValue, label, placesFor } from "../format/values";
import { Badge, StateBadge } from "../ui/Badge";
import { LinkButton } from "../ui/Button";
import { DataTable } from "../ui/DataTable";
import { Select } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { Card, Page } from "../ui/Page";
import { Empty, Loaded, Loading } from "../ui/States";
import { Value } from "../ui/Value";

type Result = Schemas["MetricResult"];
type Experiment = Schemas["Experiment"];

const signed = (share: number) => `${share < 0 ? "−" : "+"}${percent(Math.abs(share), 1)}`;

export function ReportPage({ id }: { id: string }) {
  const job = useQuery({
    queryKey: ["experiments", id],
    queryFn: () => bodyOf(api.GET("/v1/experiments/{id}", { params: { path: { id } } })),
    refetchInterval: ({ state }) => jobPollMs(state.data),
    refetchOnWindowFocus: false,
  });
  const actions = (
    <LinkButton icon={Activity} href={links.job(id)}>
      See the job
    </LinkButton>
  );
  return (
    <Page
      title="Report"
      parent={{ title: "Experiments", href: "/experiments" }}
      status={job.data && !job.data.report && <StateBadge state={job.data.state} />}
      actions={actions}
    >
      <Loaded query={job}>
        {({ report, request, error, finished_at }) =>
          report ? (
            <Report report={report as Schemas["Report"]} request={request as Experiment} />
          ) : finished_at ? (
            <Notice tone="bad">{error ?? "The job was cancelled."}</Notice>
          ) : (
            <Loading>Running…</Loading>
          )
        }
      </Loaded>
    </Page>
  );
}

function Report({ report, request }: { report: Schemas["Report"]; request: Experiment }) {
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
    report.checks.map((check) => check.range),
  );
  const [split, splits] = pick(
    "split",
    report.results.map(({ dimension }) => dimension ?? ""),
    "All members",
  );
  const isShown = (each: { experiment: string; range: string }) =>
    each.experiment === experiment && each.range === range;
  const results = group(
    report.results.filter((each) => isShown(each) && (each.dimension ?? "") === split),
    ({ segment }) => segment,
  );
  if (!report.checks.length)
    return <Empty title="No experiments">The table of assignments has no rows for these dates.</Empty>;
  return (
    <>
      <div className="row wrap">
        {experiments}
        {ranges}
        {splits}
        <p className="muted">{`Bars are ${exactPercent(request.confidence ?? 0.95)} confidence intervals, with no correction for testing many metrics. A coloured one excludes zero.`}</p>
      </div>
      {report.checks.filter(isShown).map((check) => (
        <Segment
          key={JSON.stringify(check.segment)}
          check={check}
          results={results.get(check.segment) ?? []}
          control={request.control}
        />
      ))}
    </>
  );
}

function Segment({
  check,
  results,
  control,
}: {
  check: Schemas["SampleCheck"];
  results: Result[];
  control: string;
}) {
  const title = check.segment === null ? check.experiment : `${check.experiment}, ${label(check.segment)}`;
  const sizes = Object.entries(check.members).map(([variant, members]) => `${variant} ${count(members)}`);
  const keyOf = ({ metric, value }: Result) => JSON.stringify([metric, value]);
  const controls = new Map(
    results.filter(({ variant }) => variant === control).map((each) => [keyOf(each), each.mean]),
  );
  const compared = results.filter(({ variant }) => variant !== control);
  const reach =
    max(
      compared.flatMap(({ lift_interval }) => lift_interval ?? []),
      Math.abs,
    ) || 1;
  const mean = (value?: number | null) =>
    value == null ? null : formatValue(value, "DOUBLE", Math.max(placesFor([value]), 2));
  const split = compared[0]?.dimension;
  const trust = check.sample_ratio_p_value !== null && !check.sample_ratio_mismatch && (
    <Badge tone="good">Split as planned</Badge>
  );
  return (
    <Card title={title} note={`Members: ${sizes.join(", ")}`} actions={trust}>
      {check.sample_ratio_mismatch && (
        <Notice tone="bad">
          The variants' sizes are far from the planned split. Assignment or logging is likely broken, so do
          not trust these results.
        </Notice>
      )}
      {!check.has_control && (
        <Notice tone="bad">No member is in “{control}”, so there is nothing to compare with.</Notice>
      )}
      {check.members_in_two_variants > 0 && (
        <Notice tone="warn">
          Left out for being in two variants: {plural(check.members_in_two_variants, "member")}.
        </Notice>
      )}
      <div className="comparisons">
        <DataTable
          label={`Results of ${title}`}
          rows={compared}
          columns={[
            { title: "Metric", cell: ({ metric }) => <strong>{metric}</strong> },
            ...(split ? [{ title: split, cell: ({ value }: Result) => <Value value={value} /> }] : []),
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
              cell: (each) => <Interval result={each} reach={reach} />,
            },
            {
              title: "From, to",
              kind: "number",
              cell: ({ lift_interval }) => lift_interval?.map(signed).join(", "),
            },
            {
              title: "p",
              kind: "number",
              cell: ({ p_value }) =>
                p_value === null ? null : p_value < 0.001 ? "< 0.001" : p_value.toFixed(3),
            },
          ]}
        />
      </div>
    </Card>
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

function Interval({ result: { lift, lift_interval, p_value }, reach }: { result: Result; reach: number }) {
  if (lift === null || !lift_interval) {
    return (
      <span className="muted">{p_value === null ? "Too little data" : "The control's mean is zero"}</span>
    );
  }
  const [low, high] = lift_interval;
  const at = (share: number) => 50 + (50 * share) / reach;
  return (
    <div
      className="interval"
      data-tone={low > 0 ? "good" : high < 0 ? "bad" : "plain"}
      role="img"
      aria-label={`From ${signed(low)} to ${signed(high)}`}
    >
      <span style={{ left: `${at(low)}%`, width: `${at(high) - at(low)}%` }} />
      <i style={{ left: `${at(lift)}%` }} />
    </div>
  );
}
