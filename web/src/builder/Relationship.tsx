/** How a join's rows relate, and what the tables' keys say of that. */

import { useQuery } from "@tanstack/react-query";
import { useEffect } from "react";
import { api, bodyOf } from "../api/client";
import type { Schemas } from "../api/types";
import { Button } from "../ui/Button";
import { Select } from "../ui/Inputs";
import type { Join } from "./draft";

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
  onChange: (relationship: Kind | undefined, byUser: boolean) => void;
};

export function Relationship({ from, joins, follows, onChange }: Props) {
  const declared = joins.at(-1)?.relationship ?? undefined;
  const body = { from, joins: joins.map(({ relationship: _, ...join }) => join) };
  const { data, error } = useQuery({
    queryKey: ["relationships", body],
    queryFn: ({ signal }) => bodyOf(api.POST("/v1/relationships", { body, signal })),
    // It reads every key, which is too much to do whenever the window gets the focus.
    staleTime: "static",
    gcTime: 0,
  });
  const proposal: Schemas["Proposal"] | undefined = data?.joins.at(-1);
  const proposed = proposal?.relationship ?? undefined;
  useEffect(() => {
    if (follows && declared !== proposed) onChange(proposed, false);
  });
  return (
    <>
      <Select
        aria-label="Relationship"
        className="relationship"
        value={declared ?? ""}
        options={OPTIONS}
        onChange={(chosen) => onChange(chosen || undefined, true)}
      />
      <div className="row caption proposal" role="status">
        <span className="grow">
          {proposed && `The data suggests ${TITLES[proposed].toLowerCase()}. `}
          {proposal?.reason ?? (error ? `The keys could not be read. ${error.message}` : "Reading the keys…")}
        </span>
        {proposed && proposed !== declared && !follows && (
          <Button onClick={() => onChange(proposed, true)}>Use it</Button>
        )}
      </div>
    </>
  );
}
