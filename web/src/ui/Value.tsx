import { plainText } from "../format/values";

/** NULL and the empty string are marked, so that no text can pass for them. */
export function Value({ value, text }: { value: unknown; text?: string }) {
  if (value === null) return <span className="special">NULL</span>;
  if (value === "") return <span className="special">empty</span>;
  return text ?? plainText(value);
}
