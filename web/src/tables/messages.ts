/** The server's messages name options as the API does. This finds them, and gives each the page's words. */

import { LABELS, type Option, parseValue, valueInWords } from "./reading";

export type Section = "columns" | "key" | "types" | "reading" | "expect" | "retain" | "layout" | "source";

/** Words that lead to a control: a reading option's if there is a file to read, or else a part of the settings. */
export type Mention = { text: string; section: Section; option?: Option; value?: unknown };

const SETTINGS: [RegExp, Section, string][] = [
  [/^types$/, "types", "Declared types"],
  [/^(reading|columns)$/, "reading", "Reading files"],
  [/^key$/, "key", "Primary key"],
  [/^sequence_by$/, "key", "Latest by"],
  [/^expect\b/, "expect", "Expectations"],
  [/^retain\b/, "retain", "Retention"],
  [/^partition_by$/, "layout", "Partition by"],
  [/^partition_like$/, "layout", "Partition like"],
  [/^sort_by$/, "layout", "Sort by"],
  [/^(unit_limit|groups)$/, "layout", "Unit limits"],
  [/^follow$/, "source", "Source"],
];

// As Python quotes it. An apostrophe follows a letter, and so opens nothing.
const QUOTED = /(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")/.source;
const TOKENS = new RegExp(
  [
    QUOTED,
    "(?<disconnect>clear `follow`)",
    "`(?<name>[a-z_.]+)(?:=(?<value>[^`]*))?`",
    "(?<declare>\\b[Dd]eclare (?:the column's type|the column|another type|it(?= as)))",
    "(?<cast>\\b[Cc]ast (?:the table's column|the column|it\\b))",
    "(?<patch>,? with a PATCH(?: of the table)?)",
  ].join("|"),
  "g",
);

export function partsOf(message: string): (string | Mention)[] {
  const parts: (string | Mention)[] = [];
  let end = 0;
  for (const match of message.matchAll(TOKENS)) {
    parts.push(message.slice(end, match.index), partFor(match[0], match.groups ?? {}));
    end = match.index + match[0].length;
  }
  return [...parts, message.slice(end)].filter(Boolean);
}

function partFor(text: string, found: Record<string, string | undefined>): string | Mention {
  if (found.patch) return "";
  if (found.disconnect) return { text: "disconnect the source", section: "source" };
  if (found.declare) return { text, section: "types", option: "type" };
  if (found.cast) return { text, section: "columns" };
  const { name = "", value: written } = found;
  if (Object.hasOwn(LABELS, name)) {
    const option = name as Option;
    if (written === undefined) return { text: LABELS[option], section: "reading", option };
    const value = parseValue(option, written);
    return { text: `${LABELS[option]} to ${valueInWords(option, value)}`, section: "reading", option, value };
  }
  const setting = SETTINGS.find(([pattern]) => pattern.test(name));
  return setting ? { text: setting[2], section: setting[1] } : text;
}

/** The column that a message is about, if it names one. */
export function columnIn(message: string): string | undefined {
  const quoted = message.match(new RegExp(`\\b[Cc]olumn (${QUOTED})`))?.[1];
  return quoted
    ?.slice(1, -1)
    .replace(/\\(?:x(\w\w)|u(\w{4})|(.))/g, (_, byte, unit, plain) =>
      plain
        ? ({ n: "\n", r: "\r", t: "\t" }[plain as string] ?? plain)
        : String.fromCharCode(Number.parseInt(byte ?? unit, 16)),
    );
}
