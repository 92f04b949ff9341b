import { Check, Copy } from "lucide-react";
import { useRef, useState } from "react";
import { IconButton } from "./Button";

/** Text that can be selected as well, since browsers give a page on plain HTTP no clipboard. */
export function Snippet({ text, what }: { text: string; what: string }) {
  const [copied, setCopied] = useState<string>();
  const shown = useRef<HTMLPreElement>(null);
  const select = () => shown.current && getSelection()?.selectAllChildren(shown.current);
  const copy = () => navigator.clipboard.writeText(text).then(() => setCopied(text), select);
  return (
    <div className="snippet">
      <pre ref={shown} className="grow">
        {text}
      </pre>
      {navigator.clipboard && (
        <IconButton icon={copied === text ? Check : Copy} label={`Copy ${what}`} onClick={copy} />
      )}
    </div>
  );
}
