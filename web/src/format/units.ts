import { SMALLEST_PLAIN } from "./floats";

const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const brief = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const scientific = new Intl.NumberFormat("en-US", { notation: "scientific", maximumSignificantDigits: 3 });
const relative = new Intl.RelativeTimeFormat("en", { style: "short" });
const list = new Intl.ListFormat("en-GB");

export const count = (number: number) => whole.format(number);
export const compact = (number: number) => short.format(number);
export const sentenceList = (items: string[]) => list.format(items);
export const capitalised = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);

/** Beyond the trillions there is no letter to shorten a number with. */
export function tickText(tick: number): string {
  const size = Math.abs(tick);
  return (size >= 1e15 || (size > 0 && size < SMALLEST_PLAIN) ? scientific : short).format(tick || 0);
}

export function plural(number: number, one: string, many = `${one}s`): string {
  return `${count(number)} ${number === 1 ? one : many}`;
}

export function percent(share: number, places = 0): string {
  return `${(share * 100).toFixed(places)}%`;
}

/** For a share that someone chose, such as a confidence of 99.9%. */
export const exactPercent = (share: number) => `${Number((share * 100).toPrecision(12))}%`;

export const times = (ratio: number) => `${ratio.toFixed(2)}×`;

export function bytes(size: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(size, 1) * 1.0005) / 3));
  return `${brief.format(size / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function duration(seconds: number): string {
  if (seconds < 0.9995) return `${count(Math.max(seconds, 0) * 1000)} ms`;
  if (seconds < 59.95) return `${brief.format(seconds)} s`;
  const all = Math.round(seconds);
  const minutes = Math.floor(all / 60);
  return minutes < 60 ? `${minutes} min ${all % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function secondsBetween(start: string, end?: string | null): number {
  return ((end ? Date.parse(end) : Date.now()) - Date.parse(start)) / 1000;
}

export function ago(time: string): string {
  const minutes = Math.floor(secondsBetween(time) / 60);
  if (minutes < 1) return "just now";
  if (minutes < 60) return relative.format(-minutes, "minute");
  const hours = Math.floor(minutes / 60);
  return hours < 48 ? relative.format(-hours, "hour") : relative.format(-Math.floor(hours / 24), "day");
}

export function shortened(text: string, most: number): string {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, Math.max(most - 1, 1)).join("")}…` : text;
}
