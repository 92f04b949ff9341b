/** How a join's rows relate, and what the tables' keys say of that. */

import { useQuery } from "@tanstack/react-query";
import { useEffect, useRef } from "react";
import { api, bodyOf } from "../api/client";
import type { Schemas } from "../api/types";
import { Button } from "../ui/Button";
import { Select } from "../ui/Inputs";
import { Notice } from "../ui/Notice";
import { isUnfinished, type Join } from "./draft";

type Kind = NonNullable<Join["relationship"]>;

const TITLES: Record<Kind, string> = {
  many_to_one: "Many to one",
  one_to_one: "One to one",
  one_to_many: "One to many",
};

const OPTIONS = [
  ["many_to_one", `${TITLES.many_to_one}: each row has at most one match`],
  ["one_to_one", `${TITLES.one_to_one}: at most one match on either side`],
  ["one_to_many", `${TITLES.one_to_many}: count each table's rows once`],
  ["", "Not declared: a row counts once for each match"],
] as const;

type Props = {
  from: string;
  /** Up to and including this one. */
  joins: Join[];
  /** Whether to take each proposal as it comes. A join that the cube had, or whose user has chosen, does not. */
  follows: boolean;
  /** Given if there are other columns to try, should these repeat. */
  onRepeats?: () => void;
  onChange: (relationship: Kind | undefined, byUser: boolean) => void;
};

export function Relationship({ from, joins, follows, onRepeats, onChange }: Props) {
  const join = joins.at(-1) as Join;
  const declared = join.relationship ?? undefined;
  const list = useRef<HTMLSelectElement>(null);
  const isReady = !joins.some(isUnfinished);
  const body = { from, joins: joins.map(({ relationship: _, ...join }) => join) };
  const { data, error } = useQuery({
    queryKey: ["relationships", body],
    queryFn: ({ signal }) => bodyOf(api.POST("/v1/relationships", { body, signal })),
    // It reads every key, which is too much to do whenever the window gets the focus.
    staleTime: "static",
    gcTime: 0,
    enabled: isReady,
  });
  const proposal: Schemas["Proposal"] | undefined = data?.joins.at(-1);
  const proposed = proposal?.relationship ?? undefined;
  useEffect(() => {
    // While nothing is known of the keys, only one to many cannot be wrong.
    const safe = proposed ?? "one_to_many";
    if (onRepeats && proposed === "one_to_many") onRepeats();
    else if (follows && declared !== safe) onChange(safe, false);
  });
  if (!isReady) return <p className="caption">Choose the columns whose values must be equal.</p>;
  const isKnown = !!proposal || !!error;
  const risk = isKnown ? riskOf(declared, proposed, join.as ?? join.table) : undefined;
  const better = proposed ?? (risk && "one_to_many");
  const finding = (
    <>
      {proposed && `The data suggests ${TITLES[proposed].toLowerCase()}. `}
      {proposal?.reason ?? (error ? `The keys could not be read. ${error.message}` : "Reading the keys…")}
    </>
  );
  const mend = better && better !== declared && !follows && (
    <Button
      onClick={() => {
        list.current?.focus();
        onChange(better, true);
      }}
    >
      {proposed ? "Use it" : "Count rows once"}
    </Button>
  );
  return (
    <>
      <Select
        ref={list}
        aria-label="Relationship"
        className="relationship"
        value={declared ?? ""}
        options={OPTIONS}
        onChange={(chosen) => onChange(chosen || undefined, true)}
      />
      {risk && !follows ? (
        <Notice tone="warn" action={mend}>
          <strong>{risk}</strong> {finding}
        </Notice>
      ) : (
        <div className="row caption proposal" role="status">
          <span className="grow">
            {finding}
            {proposed === "one_to_many" &&
              " A row with several matches counts under each of them, but only once in a total."}
          </span>
          {mend}
        </div>
      )}
    </>
  );
}

/** What goes wrong if the cube is built with this relationship, when the keys have that one. */
function riskOf(declared: Kind | undefined, found: Kind | undefined, table: string): string | undefined {
  if (declared) {
    const holds = [found, "one_to_many"].includes(declared) || !found || found === "one_to_one";
    return holds ? undefined : "The build would fail, since a key that must be unique repeats.";
  }
  if (!found) return "If a key repeats, this join multiplies totals.";
  if (found === "one_to_many") return "This join multiplies totals: a row counts once for each match.";
  return found === "many_to_one" ? `This join multiplies any total of the columns of ${table}.` : undefined;
}
