import { CalendarDays } from "lucide-react";
import type { Cube } from "../api/types";
import { capitalised } from "../format/units";
import { levelInWords } from "../time/levels";
import { Button } from "../ui/Button";
import { Checkbox, Segmented, Select } from "../ui/Inputs";
import { Menu } from "../ui/Menu";
import { cohortGrain } from "./cohorts";
import { comparisonsFor } from "./comparison";
import { DateRange } from "./DateRange";
import { grainOf, rangeInWords, spanInWords, spanOf, withGrain } from "./dates";
import { levelsOf } from "./fields";
import { asRelative } from "./filters";
import type { ViewProps } from "./view";

export function TimeBar({ cube, view, change }: ViewProps & { cube: Cube }) {
  const isCohorts = view.display === "cohorts";
  const grain = isCohorts ? cohortGrain(view, cube) : grainOf(view, cube);
  // A fiscal year that starts in January is the calendar's.
  const levels = levelsOf(cube).filter(
    (level) =>
      level === grain ||
      !(
        (level.startsWith("fiscal") && cube.time?.fiscal_year_start === 1) ||
        (level === "hour" && isCohorts)
      ),
  );
  const grains = levels.map((level) => [level, capitalised(levelInWords(level))] as const);
  const comparisons = comparisonsFor(view, cube);
  const chosen = comparisons.find(({ compare }) => compare === view.compare);
  // Two may move by as much, as with the range "this year". The one that names its length is the plainer.
  const plainest = comparisons.toSorted(
    (a, b) => Number(a.compare === "period") - Number(b.compare === "period"),
  );
  const offered = comparisons.filter(
    (each) => each === [chosen, ...plainest].find((other) => other?.shift === each.shift),
  );
  const range = (
    <Button icon={CalendarDays}>
      <span className="unseen">Date range: </span>
      {rangeInWords(view, cube)}
      {asRelative(view.where.day) && (
        <span className="caption">
          {spanInWords(spanOf({ ...view, where: { day: view.where.day ?? null } }, cube))}
        </span>
      )}
    </Button>
  );
  return (
    <>
      <Menu label="Date range" trigger={range}>
        <DateRange cube={cube} view={view} change={change} />
      </Menu>
      <Segmented
        label="Grain"
        value={grain ?? "none"}
        options={isCohorts ? grains : [["none", "None"] as const, ...grains]}
        onChange={(level) => change(withGrain(view, cube, level === "none" ? undefined : level))}
      />
      {!isCohorts && (
        <>
          <Select
            aria-label="Compare with"
            title={comparisons.length ? undefined : "Choose a date range or a grain first"}
            disabled={!comparisons.length}
            value={chosen?.compare ?? ""}
            options={[
              ["", "No comparison"],
              ...offered.map(({ compare, title }) => [compare, title] as const),
            ]}
            onChange={(compare) => change({ compare: compare || undefined })}
          />
          {grain && <Checkbox label="Fill gaps" checked={view.fill} onChange={(fill) => change({ fill })} />}
        </>
      )}
    </>
  );
}
