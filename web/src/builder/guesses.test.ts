import { expect, test } from "vitest";
import type { Table } from "../api/types";
import { roleOf } from "./columns";
import { specOf } from "./draft";
import { likelyKeys, startingDraft } from "./guesses";
import { startingDefinition } from "./kinds";

const TYPES: Record<string, string> = { $: "VARCHAR", "@": "DATE" };

/** A column is a number, unless its name starts with a mark of `TYPES`. */
const table = (name: string, columns: string, key: string[] = []) =>
  ({
    name,
    columns: columns
      .split(",")
      .map((each) => ({ name: each.replace(/^[$@]/, ""), type: TYPES[each.charAt(0)] ?? "BIGINT" })),
    settings: { key },
  }) as Table;

const measures = (columns: string, key?: string[]) =>
  specOf(startingDraft(table("t", columns, key))).measures;

test.each([
  [
    "identifier",
    "id,OrderID,Customer Id,userid,Invoice No.,Order #,l_orderkey,Postal Code,SKU,Unnamed: 0 index",
  ],
  ["amount", "Amount,amount_paid,paid,Total Price,l_extendedprice,Qty,Units Sold,Discount Amount,NetSales"],
  ["rate", "price,UnitPrice,Unit Cost,tax_rate,Margin %,age,sales_per_day,avg_amount,stock price"],
  ["balance", "Balance,units_on_hand,headcount"],
  ["number", "valid,maximum,distance,סכום"],
  ["other", "lat,Longitude"],
])("the role %s", (role, names) => {
  expect(names.split(",").filter((name) => roleOf({ name, type: "DOUBLE" }) !== role)).toEqual([]);
});

test("amounts are summed wherever they stand, and ids and prices are not", () => {
  expect(measures("OrderID,Unit Price,Weight,Qty,Amount")).toEqual({
    rows: "count(*)",
    total_Amount: 'sum("t"."Amount")',
    total_Qty: 'sum("t"."Qty")',
  });
  expect(measures("ticket,price", ["ticket"])).toEqual({ rows: "count(*)", mean_price: 'avg("t"."price")' });
});

test("a balance is not summed over days", () => {
  expect(measures("@day,stock")?.closing_stock).toEqual({ sql: 'sum("t"."stock")', over_time: "last" });
  expect(measures("month,stock")).toHaveProperty("mean_stock");
});

test("a new sum is of an amount", () => {
  const sources = table("t", "id,price,amount").columns.map((each) => ({
    ...each,
    label: each.name,
    sql: each.name,
    isJoined: false,
  }));
  expect(startingDefinition("sum", {}, { sources, earlier: [] })).toEqual({ sql: "sum(amount)" });
});

test.each([
  [table("categories", "id,$region"), [{ CategoryID: "id" }]],
  [table("lines", "id,order_id"), [{ id: "order_id" }]],
  [table("products", "$region,$Product"), [{ product: "Product" }]],
  [table("targets", "$region,$product", ["region", "product"]), [{ region: "region", product: "product" }]],
  [table("stock", "id,amount,$region,$product"), [{ region: "region" }, { product: "product" }]],
  [table("weather", "amount,$sky"), []],
])("the keys of join %#", (joined, keys) => {
  const orders = table("orders", "id,CategoryID,$region,$product,amount");
  expect(likelyKeys({ from: "orders", measures: [] }, joined, [orders, joined])).toEqual(keys);
});
