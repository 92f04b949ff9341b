import { autocompletion, closeBrackets } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { SQLDialect, sql } from "@codemirror/lang-sql";
import { bracketMatching, HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, setDiagnostics } from "@codemirror/lint";
import { Compartment, type EditorState } from "@codemirror/state";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import { useEffect, useEffectEvent, useRef } from "react";
import { columnNames } from "../api/tables";
import type { Problem, Table } from "../api/types";

const language = new Compartment();

/** The stock dialects would bury a table's columns under hundreds of words that no SELECT can use. */
const SELECT_ONLY = SQLDialect.define({
  keywords:
    "select distinct from where group by cube rollup grouping sets having order asc desc nulls first last limit " +
    "offset as with join left right full inner outer semi anti on using and or not in is like ilike between exists " +
    "case when then else end cast filter over partition qualify union all interval",
  builtin:
    "count sum avg min max median mode quantile_cont quantile_disc stddev var_samp corr coalesce nullif round " +
    "date_trunc strftime lower upper",
  types: "varchar integer bigint double decimal boolean timestamp",
});

const colours = HighlightStyle.define([
  { tag: [tags.keyword, tags.standard(tags.name), tags.typeName], color: "var(--accent)" },
  { tag: tags.special(tags.string), color: "var(--text)" },
  { tag: tags.string, color: "var(--good)" },
  { tag: [tags.number, tags.bool, tags.null], color: "var(--warn)" },
  { tag: tags.comment, color: "var(--muted)" },
]);

type Props = { initial: string; tables: Table[]; problem?: Problem; onChange: (text: string) => void };

export function SqlEditor({ initial, tables, problem, onChange }: Props) {
  const parent = useRef<HTMLDivElement>(null);
  const editor = useRef<EditorView>(null);
  const doc = useRef(initial).current;
  const changed = useEffectEvent(onChange);
  useEffect(() => {
    const view = new EditorView({
      doc,
      parent: parent.current as HTMLElement,
      extensions: [
        EditorView.cspNonce.of(document.querySelector<HTMLElement>("meta[property=csp-nonce]")?.nonce ?? ""),
        EditorView.contentAttributes.of({ "aria-label": "SQL", tabindex: "0" }),
        EditorView.lineWrapping,
        EditorView.updateListener.of(({ docChanged, state }) => docChanged && changed(state.doc.toString())),
        [lineNumbers(), history(), closeBrackets(), bracketMatching(), autocompletion({ icons: false })],
        keymap.of([...defaultKeymap, ...historyKeymap]),
        syntaxHighlighting(colours),
        language.of([]),
      ],
    });
    editor.current = view;
    return () => view.destroy();
  }, [doc]);
  useEffect(() => editor.current?.dispatch({ effects: language.reconfigure(dialect(tables)) }), [tables]);
  useEffect(() => {
    const view = editor.current;
    view?.dispatch(setDiagnostics(view.state, diagnostics(view.state, problem)));
  }, [problem]);
  return <div className="sql-editor" ref={parent} />;
}

/** Any table's columns complete anywhere, since a SELECT list is typed before its FROM. */
function dialect(tables: Table[]) {
  // A bare dot in a key would be read as a schema's.
  const key = (name: string) => name.replaceAll(".", "\\.");
  const schema = Object.fromEntries([
    ...tables.flatMap(columnNames).map((name) => [key(name), []]),
    ...tables.map((table) => [key(table.name), columnNames(table)]),
  ]);
  return sql({ dialect: SELECT_ONLY, schema, upperCaseKeywords: true });
}

function diagnostics(state: EditorState, problem?: Problem): Diagnostic[] {
  if (!problem?.position || problem.position.line > state.doc.lines) return [];
  const line = state.doc.line(problem.position.line);
  // The server counts characters, and the editor counts UTF-16 units.
  const from = line.from + [...line.text].slice(0, problem.position.column - 1).join("").length;
  const to = Math.max(state.wordAt(from)?.to ?? 0, Math.min(from + 1, line.to));
  return [{ from, to, severity: "error", message: problem.detail }];
}
