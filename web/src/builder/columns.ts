/** What a column's name and type suggest that it holds. These only steer first guesses. */

import type { Column } from "../api/types";
import { isNumeric, isTemporal } from "../format/values";

export type Role =
  | "identifier"
  | "time"
  | "calendar"
  | "category"
  | "prose"
  /** Adds up over rows, such as revenue. */
  | "amount"
  /** Adds up within a day, but not over days, such as stock. */
  | "balance"
  /** Does not add up, such as a price or an age. */
  | "rate"
  | "number"
  | "other";

const anyOf = (words: string) => new RegExp(`(^| )(${words.replaceAll(" ", "|")})s?( |$)`);

const IDENTIFIER = new RegExp(
  "(^| )(id|uuid|guid|no|nr|number|zip|sku|ean|isbn|email|phone|index|pk|fk)$|^id |(key|code|[^im]num|^num)$|" +
    "(user|customer|order|product|item|account|session|store|invoice|employee|transaction|row)id$",
);
const CALENDAR = /(^| )(year|quarter|month|week|weekday|day|hour|minute|time|date|timestamp)$/;
const PROSE = anyOf("description comment note address url text message");
const COORDINATE = anyOf("lat latitude lon lng longitude version rank status type");
const RATIO = anyOf("per rate ratio percent percentage pct % avg average mean median min max");
const TOTAL = /(^| )(amount|amt|total|subtotal)( |$)|(total|extended) ?price/;
const RATE =
  /price|(^| )unit (cost|value)|(^| )(age|score|rating|temp|temperature|speed|height|discount|margin)( |$)/;
const BALANCE = anyOf("balance stock inventory headcount on.hand");
const AMOUNT = anyOf("revenue sale profit cost spend income quantity qty unit count paid fee tax shipping");

/** `OrderID`, `order_id` and `Order Id` are all "order id". */
export function wordsOf(name: string): string {
  const spaced = name.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").replaceAll("%", " % ");
  return (spaced.toLowerCase().match(/[\p{L}\p{N}%]+/gu) ?? [name]).join(" ");
}

export function roleOf({ name, type }: Column): Role {
  const words = wordsOf(name);
  if (isTemporal(type)) return "time";
  if (IDENTIFIER.test(words) || name.includes("#") || type === "UUID") return "identifier";
  if (isNumeric(type)) return roleOfNumber(words);
  if (type !== "VARCHAR" && type !== "BOOLEAN") return "other";
  return PROSE.test(words) || TOTAL.test(words) ? "prose" : "category";
}

function roleOfNumber(words: string): Role {
  if (RATIO.test(words)) return "rate";
  if (CALENDAR.test(words)) return "calendar";
  if (COORDINATE.test(words)) return "other";
  if (BALANCE.test(words) && !RATE.test(words)) return "balance";
  if (TOTAL.test(words)) return "amount";
  if (RATE.test(words)) return "rate";
  return AMOUNT.test(words) ? "amount" : "number";
}

/** The columns that have these roles, in the order of the roles. */
export function withRoles<T extends Column>(columns: readonly T[], ...roles: Role[]): T[] {
  return roles.flatMap((role) => columns.filter((column) => roleOf(column) === role));
}
