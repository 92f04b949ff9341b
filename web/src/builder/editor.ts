/** All that the builder's user can change. The browser's tab keeps it until it is built or discarded. */

import { useQuery } from "@tanstack/react-query";
import { useEffect, useState } from "react";
import { sessionQuery } from "../api/queries";
import { type Draft, specOf } from "./draft";
import type { Options } from "./Tuning";

/** The number is the version of what is stored. */
const STORED = "cubemill.draft.1";

export type Editor = {
  mode: "form" | "sql";
  draft: Draft;
  /** Set only if it is not simply the draft, written as SQL. */
  sql?: string;
  options: Options;
  name?: string;
  /** Of the cube's definition when the editing began. */
  etag?: string | null;
};

const contents = ({ mode, draft, sql, options, name }: Editor) =>
  JSON.stringify([mode, specOf(draft), sql, options, name]);

function read(key: string): Editor | undefined {
  try {
    return JSON.parse(sessionStorage.getItem(key) ?? "");
  } catch {
    return undefined;
  }
}

function write(key: string, editor?: Editor) {
  try {
    if (editor) sessionStorage.setItem(key, JSON.stringify(editor));
    else sessionStorage.removeItem(key);
  } catch {
    // Storage may be full or turned off. The page works without it.
  }
}

/** Each `address` has a draft of its own, and so has each key that signs in. */
export function useEditor(address: string, starting: () => Editor) {
  const user = useQuery({ ...sessionQuery, refetchOnMount: false }).data?.name;
  const key = `${STORED}:${JSON.stringify([user, address])}`;
  const [start] = useState(starting);
  const [restored] = useState(() => read(key));
  const [editor, setEditor] = useState(restored ?? start);
  const isChanged = contents(editor) !== contents(start);
  useEffect(() => write(key, isChanged ? editor : undefined), [key, editor, isChanged]);
  return {
    editor,
    isChanged,
    isRestored: !!restored && isChanged,
    change: (changes: Partial<Editor>) => setEditor((was) => ({ ...was, ...changes })),
    forget: () => write(key),
  };
}
