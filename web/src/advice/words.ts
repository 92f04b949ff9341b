import type { Schemas } from "../api/types";
import { count, sentenceList } from "../format/units";

const LISTED = 6;

export const ROUTES: Record<Schemas["Asked"]["answered_from"], string> = {
  cells: "Stored cells",
  state: "Stored cells, merged",
  index: "The index",
  rows: "A cube's rows",
  job: "A job, with no cube",
};

export function cuboidsInWords(cuboids: string[][]): string {
  const listed = cuboids.slice(0, LISTED).map((names) => `(${names.join(", ")})`);
  return sentenceList(
    cuboids.length > LISTED ? [...listed, `${count(cuboids.length - LISTED)} more`] : listed,
  );
}

export function proposalInWords({
  kind,
  cube,
  dimensions,
  measures,
  cuboids,
}: Schemas["AdviceProposal"]): string {
  const named = (noun: string, names: unknown[], words: string) =>
    names.length ? [`the ${noun}${names.length > 1 ? "s" : ""} ${words}`] : [];
  const parts = [
    ...named("dimension", dimensions, sentenceList(dimensions)),
    ...named("measure", measures, sentenceList(measures)),
    ...named("cuboid", cuboids, cuboidsInWords(cuboids)),
  ].join(", and ");
  return kind === "cube" ? `Build the cube ${cube}, with ${parts}` : `Add ${parts} to ${cube}`;
}
