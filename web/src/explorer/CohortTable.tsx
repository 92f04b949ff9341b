import "./cohorts.css";
import { capitalised, percent } from "../format/units";
import { formatValue, magnitude } from "../format/values";
import { dayInWords, periodInWords } from "../time/days";
import { levelInWords } from "../time/levels";
import { type Cohort, type CohortQuery, cohortsOf, MOST_COHORTS, type Retained } from "./cohorts";
import { fieldOf, type Shape } from "./fields";
import { heatColour } from "./gridLayout";

type Props = { cube: Shape; query: CohortQuery; rows: unknown[][]; counts: boolean };

const whole = (value: unknown) => formatValue(value, "BIGINT");
const NOTHING = <span className="nothing" role="img" aria-label="No data" />;

export function CohortTable({ cube, query, rows, counts }: Props) {
  const { grain, steps, unfinished } = query;
  const cohorts = cohortsOf(query, rows);
  const { label, description } = fieldOf(cube, query.measure);
  const unit = levelInWords(grain);
  const named = (period: string) => periodInWords(period, grain);
  const highest = Math.max(
    ...cohorts.flatMap(({ later }) => later.map(({ share }) => magnitude(share) ?? 0)),
  );
  const offsets = Array.from({ length: steps }, (_, step) => step + 1);

  const cell = (cohort: Cohort, { period, count, of, share }: Retained) => {
    const part = magnitude(share);
    if (part === undefined) return <td key={period}>{NOTHING}</td>;
    const isPartial = period === unfinished;
    const title = `${whole(count)} of the ${whole(of)} in ${isPartial ? "the same days of " : ""}${named(cohort.period)} were also in ${named(period)}`;
    return (
      <td
        key={period}
        className={isPartial ? "partial" : undefined}
        title={title}
        style={{ background: isPartial ? undefined : heatColour(part / highest) }}
      >
        {counts ? whole(count) : percent(part, 1)}
        {isPartial && "*"}
      </td>
    );
  };
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
    <section className="cohorts" aria-label="Retention" tabIndex={0}>
      <div className="muted">
        <p>
          Each row follows all that <strong>{label}</strong> counts in one whole {unit}, and gives how many
          are counted again in each later {unit}.
          {query.hasEarlier && ` These are the latest ${MOST_COHORTS} cohorts of the range.`}
        </p>
        {unfinished && (
          <p>
            * The cube's rows stop on {dayInWords(cube.time?.last_day ?? "")}, so these follow only the same
            days of each cohort's {unit}.
          </p>
        )}
      </div>
      <table aria-label="Cohorts">
        <thead>
          <tr>
            <th scope="col">Cohort</th>
            <th scope="col" title={description}>
              {label}
            </th>
            {offsets.map((offset) => (
              <th key={offset} scope="col">
                {capitalised(unit.replace("fiscal ", ""))} {offset}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {cohorts.map((cohort) => (
            <tr key={cohort.period}>
              <th scope="row">
                {named(cohort.period)}
                {cohort.period === unfinished && "*"}
              </th>
              <td className="size">{cohort.size == null ? NOTHING : whole(cohort.size)}</td>
              {cohort.later.map((retained) => cell(cohort, retained))}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}
