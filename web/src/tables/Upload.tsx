import "./tables.css";
import { FileUp } from "lucide-react";
import { type DragEvent, type ReactNode, useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { links } from "../app/links";
import { Preview } from "./Preview";

type Props = {
  /** The table whose batches the files become. By default the user names one. */
  table?: string;
  first?: boolean;
  /** Takes the place of the drop area, once no file is waiting. */
  instead?: ReactNode;
};

/** Several files are previewed one after another. */
export function Upload({ table, first, instead }: Props) {
  const [files, setFiles] = useState<File[]>([]);
  const [isOver, setIsOver] = useState(false);
  const [lastTable, setLastTable] = useState<string>();
  const [hasPreviewed, setHasPreviewed] = useState(false);
  const [file, ...rest] = files;
  if (file) {
    const done = (name?: string, builds?: boolean) => {
      setFiles(rest);
      setHasPreviewed(true);
      setLastTable(rest.length ? (name ?? lastTable) : undefined);
      if (name && !table && !rest.length)
        navigate(builds ? links.builder({ table: name }) : links.table(name));
    };
    return (
      <Preview
        key={files.length}
        file={file}
        fixed={table}
        suggested={lastTable}
        waiting={rest.length}
        onDone={done}
      />
    );
  }
  if (instead) return instead;
  const drag = (over: boolean) => (event: DragEvent) => {
    event.preventDefault();
    setIsOver(over);
    if (event.type === "drop") setFiles([...event.dataTransfer.files]);
  };
  return (
    <label
      className={first ? "drop first" : "drop"}
      data-over={isOver || undefined}
      onDragOver={drag(true)}
      onDragLeave={drag(false)}
      onDrop={drag(false)}
    >
      <FileUp />
      <strong>{first ? "Start with a file" : table ? "Add a batch" : "Upload a file"}</strong>
      <span className="muted">Drop a CSV, Excel, Parquet or JSON file here, or click to choose one.</span>
      <input
        className="unseen"
        // biome-ignore lint/a11y/noAutofocus: the preview that it replaces had the focus
        autoFocus={hasPreviewed}
        type="file"
        multiple
        onChange={(event) => setFiles([...(event.target.files ?? [])])}
      />
    </label>
  );
}
