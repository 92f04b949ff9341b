/** Floats in the digits that were meant. */

const SINGLE = /^FLOAT(\[\d*\])*$/;
const SINGLE_DIGITS = 9;
/** A float below this is most often what is left of a subtraction, and its zeros could not be counted. */
export const SMALLEST_PLAIN = 1e-12;

export const isSingle = (type: string) => SINGLE.test(type);

/** JSON widens a FLOAT, so 0.1 comes as 0.10000000149011612. This gives the shortest number that is the same FLOAT. */
export function narrowedFloat<T>(value: T, type: string): T {
  if (!isSingle(type)) return value;
  if (Array.isArray(value)) return value.map((each) => narrowedFloat(each, type)) as T;
  if (typeof value !== "number") return value;
  for (let digits = 1; digits <= SINGLE_DIGITS; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === Math.fround(value)) return shorter as T;
  }
  return value;
}

/** As `String`, but 0.0000001 in place of 1e-7. */
export function floatText(value: number): string {
  const [, sign, first, rest = "", power] = /^(-?)(\d)(?:\.(\d+))?e-(\d+)$/.exec(String(value)) ?? [];
  if (!power || Math.abs(value) < SMALLEST_PLAIN) return String(value);
  return `${sign}0.${"0".repeat(Number(power) - 1)}${first}${rest}`;
}
