import { useEffect, useReducer } from "react";
import { ago } from "../format/units";
import { plainText } from "../format/values";

/** NULL and the empty string are marked, so that no text can pass for them. */
export function Value({ value, text }: { value: unknown; text?: string }) {
  if (value === null) return <span className="special">NULL</span>;
  if (value === "") return <span className="special">empty</span>;
  return text ?? plainText(value);
}

export function Ago({ time }: { time: string }) {
  const [, tick] = useReducer((ticks: number) => ticks + 1, 0);
  useEffect(() => {
    const timer = setInterval(tick, 20_000);
    return () => clearInterval(timer);
  }, []);
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {ago(time)}
    </time>
  );
}
