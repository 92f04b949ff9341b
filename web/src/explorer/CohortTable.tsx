import "./cohorts.css";
import { formatValue, magnitude } from "../format/values";
import { periodInWords } from "../time/days";
import { levelInWords } from "../time/levels";
import { Marks } from "../ui/tips/Marks";
import {
  type Cohort,
  type CohortQuery,
  cohortName,
  cohortsOf,
  MOST_COHORTS,
  type Retained,
  retainedText,
  stepNames,
  unfinishedNote,
} from "./cohorts";
import { fieldOf, type Shape } from "./fields";
import { heatColour } from "./gridLayout";

type Props = { cube: Shape; query: CohortQuery; rows: unknown[][]; counts: boolean };

const whole = (value: unknown) => formatValue(value, "BIGINT");
const NOTHING = <span className="nothing" role="img" aria-label="No data" />;

export function CohortTable({ cube, query, rows, counts }: Props) {
  const { grain, unfinished } = query;
  const cohorts = cohortsOf(query, rows);
  const { label, description } = fieldOf(cube, query.measure);
  const unit = levelInWords(grain);
  const named = (period: string) => periodInWords(period, grain);
  const highest = Math.max(
    ...cohorts.flatMap(({ later }) => later.map(({ share }) => magnitude(share) ?? 0)),
  );

  const cell = (cohort: Cohort, retained: Retained) => {
    const { period, count, of, share } = retained;
    const part = magnitude(share);
    if (part === undefined) return <td key={period}>{NOTHING}</td>;
    const isPartial = period === unfinished;
    const title = `${whole(count)} of the ${whole(of)} in ${isPartial ? "the same days of " : ""}${named(cohort.period)} were also in ${named(period)}`;
    return (
      <td
        key={period}
        className={isPartial ? "partial" : undefined}
        data-tip={title}
        style={{ background: isPartial ? undefined : heatColour(part / highest) }}
      >
        {retainedText(retained, counts)}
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
        {unfinished && <p>* {unfinishedNote(query, cube)}</p>}
      </div>
      <Marks>
        <table aria-label="Cohorts">
          <thead>
            <tr>
              <th scope="col">Cohort</th>
              <th scope="col" title={description}>
                {label}
              </th>
              {stepNames(query).map((name) => (
                <th key={name} scope="col">
                  {name}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {cohorts.map((cohort) => (
              <tr key={cohort.period}>
                <th scope="row">{cohortName(query, cohort.period)}</th>
                <td className="size">{cohort.size == null ? NOTHING : whole(cohort.size)}</td>
                {cohort.later.map((retained) => cell(cohort, retained))}
              </tr>
            ))}
          </tbody>
        </table>
      </Marks>
    </section>
  );
}
