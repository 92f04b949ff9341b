import { expect, test } from "vitest";
import { columnIn, partsOf } from "./messages";

const marked = (message: string) =>
  partsOf(message)
    .map((part) => (typeof part === "string" ? part : `[${part.text}>${part.option ?? part.section}]`))
    .join("");

test.each([
  ["If it is data, set `header_row=0`.", "If it is data, set [Header row to 0>header_row]."],
  ["Set `nulls=` to keep it.", "Set [Words for no value to none>nulls] to keep it."],
  [
    "Declare it as DATE in the table's `types`.",
    "[Declare it>type] as DATE in the table's [Declared types>types].",
  ],
  [
    "First cast the column to VARCHAR, with a PATCH of the table.",
    "First [cast the column>columns] to VARCHAR.",
  ],
  ["Too few (`expect.min_rows`).", "Too few ([Expectations>expect])."],
  ["Change it there, or clear `follow`.", "Change it there, or [disconnect the source>source]."],
  ["Use `rewrite_data_files`, or `constructor`.", "Use `rewrite_data_files`, or `constructor`."],
  [`It has 'set \`key\`' and "it's \`sheet\`".`, `It has 'set \`key\`' and "it's \`sheet\`".`],
])("%s", (message, expected) => expect(marked(message)).toBe(expected));

test("a message's value has the option's type", () => {
  expect(partsOf("`header_row=3``nulls=N/A`")).toMatchObject([{ value: 3 }, { value: ["N/A"] }]);
});

test("a column's name is read as Python wrote it", () => {
  expect(columnIn("In column 'a\\'b\"\\xa0c', 'NA' is NULL.")).toBe("a'b\"\u00a0c");
  expect(columnIn(`Column "it's" is text.`)).toBe("it's");
  expect(columnIn("Column 3 has no name.")).toBeUndefined();
});
