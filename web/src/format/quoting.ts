/** One word for a POSIX shell, whatever the text holds. */
export function shellWord(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** Always quoted, since a plain-looking name may be a keyword. */
export function sqlName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** The name, or the first numbered form of it that is free. SQL names ignore case. */
export function unusedName(name: string, taken: string[]): string {
  const folded = new Set(taken.map((each) => each.toLowerCase()));
  let candidate = name;
  for (let number = 2; folded.has(candidate.toLowerCase()); number++) candidate = `${name}_${number}`;
  return candidate;
}
