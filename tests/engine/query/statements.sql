-- Each line must mean after binding what it means to DuckDB as written.

-- Grouping sets and keys
SELECT region, shop, count(*), sum(units) FROM sales GROUP BY CUBE (region, shop)
SELECT region, shop, paid, count(*) FROM sales GROUP BY paid, ROLLUP (region, shop)
SELECT region, shop, paid, count(*) FROM sales GROUP BY CUBE ((region, shop), paid), ROLLUP (paid)
SELECT region, shop, count(*) FROM sales GROUP BY GROUPING SETS ((), (), region, GROUPING SETS (CUBE (shop), (region, shop)))
SELECT upper(region) AS r, shop + 1, count(*) FROM sales GROUP BY ROLLUP (r, 2)
SELECT region, 1, sum(units), shop % 2 FROM sales GROUP BY ALL
SELECT 1 FROM sales GROUP BY ALL
SELECT 1 AS one, one + 2, shop + 2, count(*) FROM sales GROUP BY shop, 1
SELECT 'all' AS label, count(*) FROM sales GROUP BY ROLLUP (label)
SELECT -shop AS shop, count(*) FROM sales GROUP BY shop
SELECT SALES.Region, "SHOP" + 1, count(*) FROM Sales GROUP BY ROLLUP (region, sales.shop + 1)
SELECT (shop + 1) * 2, count(*) FROM sales GROUP BY ROLLUP (shop + 1)
SELECT grouping(shop), grouping(paid, region), grouping_id(region, shop, paid), grouping(), count(*) FROM sales GROUP BY CUBE (region, shop, paid)
SELECT upper(region) AS r, grouping(r), count(*) FROM sales GROUP BY ROLLUP (r)
SELECT shop, sum(shop), max(shop + 1) FROM sales GROUP BY ROLLUP (shop)
SELECT count(*) FROM sales GROUP BY region
SELECT * FROM shops GROUP BY ALL
SELECT count(*), sum(1)
SELECT 1 FROM sales HAVING count(*) > 3
SELECT NULL, NULL AS nothing, count(NULL), count(1), count() FROM sales

-- Aggregates
SELECT region, mean(price), stddev(units), variance(units), corr(units, price), regr_slope(units, id) FROM sales GROUP BY 1
SELECT region, sum(units) / count(*), sum(price) FILTER (paid), count(*) FILTER (WHERE units), count_if(paid), countif(units > 99) FROM sales GROUP BY 1
SELECT count(DISTINCT units), sum(DISTINCT price), max(DISTINCT units), count(DISTINCT (shop, paid)), bit_xor(DISTINCT units) FROM sales
SELECT paid, median(price), quantile(units, 0.25), quantile_cont(price, 1 / 3), quantile_disc(day, 1), quantile_cont(units, 0) FROM sales GROUP BY 1
SELECT region, quantile_cont(units, [0.1, 0.5]), quantile_disc(price, [0.9, 0.2]) FILTER (region = 'north') FROM sales GROUP BY 1
SELECT percentile_cont(0.3) WITHIN GROUP (ORDER BY price), percentile_disc(0.5) WITHIN GROUP (ORDER BY id DESC) FROM sales
SELECT percentile_disc([0.25, 1]) WITHIN GROUP (ORDER BY id DESC), percentile_cont(0.2) WITHIN GROUP (ORDER BY id DESC), quantile_disc(id, -0.25) FROM sales
SELECT mode() WITHIN GROUP (ORDER BY paid), mode(paid) FROM sales
SELECT paid, geomean(id + 1), geometric_mean(id + 2), wavg(price, units), weighted_avg(weight := id, "value" := price) FROM sales GROUP BY 1
SELECT paid, string_agg(region, '|' ORDER BY id DESC), list(units ORDER BY units NULLS FIRST), arg_max(region, id), first(id) FROM sales GROUP BY 1
SELECT sum(units ORDER BY id), product(shop), histogram(paid), units.max() FROM sales

-- HAVING, ORDER BY, LIMIT, windows
SELECT region, sum(units) AS units FROM sales GROUP BY ROLLUP (region) HAVING units > 45 AND max(units) < 11
SELECT -shop AS shop FROM sales GROUP BY shop HAVING shop > 1
SELECT shop + 1 AS shop FROM sales GROUP BY shop + 1 HAVING shop + 1 > 3
SELECT shop, 10 // sum(shop) FROM sales GROUP BY 1 HAVING sum(shop)
SELECT region, count(*) AS n, n * 2 FROM sales GROUP BY 1 ORDER BY sum(units) DESC, 1 NULLS FIRST
SELECT -shop AS shop FROM sales GROUP BY shop ORDER BY shop
SELECT -shop AS shop FROM sales GROUP BY shop ORDER BY shop + 0
SELECT region, shop, count(*) FROM sales GROUP BY CUBE (1, 2) ORDER BY ALL DESC LIMIT 5 OFFSET 2
SELECT 2 AS two, region, count(*) FROM sales GROUP BY region ORDER BY two, #2
SELECT 2 AS two, -id FROM sales ORDER BY two, id LIMIT 10%
SELECT region, count(*) FROM sales GROUP BY 1 ORDER BY region COLLATE nocase DESC
SELECT region, sum(units), sum(units) / sum(sum(units)) OVER (), rank() OVER w FROM sales GROUP BY 1 WINDOW w AS (ORDER BY max(id))
SELECT region, shop, sum(id) AS total FROM sales GROUP BY 1, 2 QUALIFY row_number() OVER (PARTITION BY region ORDER BY total) = 1
SELECT region, sum(id) AS total, rank() OVER (ORDER BY total) AS place FROM sales GROUP BY 1 QUALIFY place < 3 ORDER BY place
SELECT id, units FROM sales WHERE paid ORDER BY units DESC, id LIMIT (SELECT count(*) FROM shops)
SELECT paid, unnest([min(id), max(id)]) FROM sales GROUP BY 1

-- DISTINCT and set operations
SELECT DISTINCT region, paid FROM sales ORDER BY 1, paid DESC
SELECT DISTINCT region, region, 1 FROM sales
SELECT DISTINCT count(*) AS n FROM sales GROUP BY region, shop ORDER BY -n
SELECT DISTINCT paid, count(*) OVER (PARTITION BY paid) FROM sales
SELECT region FROM sales UNION SELECT region FROM shops ORDER BY region LIMIT 4
SELECT region, count(*) FROM sales GROUP BY 1 UNION ALL SELECT 'all', sum(price) FROM sales ORDER BY 1, 2
SELECT region FROM sales EXCEPT SELECT region FROM shops
SELECT shop FROM sales INTERSECT ALL SELECT shop FROM shops
SELECT region, count(*) FROM (SELECT shop, region FROM sales UNION ALL BY NAME FROM shops) GROUP BY 1
SELECT count(*) FROM (SELECT shop, region FROM sales UNION ALL SELECT shop, name FROM shops)
SELECT count(shop) FROM (SELECT shop, region FROM sales EXCEPT SELECT shop, region FROM shops)
(SELECT id FROM sales ORDER BY id LIMIT 2) UNION ALL (SELECT shop FROM shops ORDER BY name DESC LIMIT 1)

-- Joins
SELECT name, count(*) FROM sales JOIN shops ON sales.shop = shops.shop GROUP BY ROLLUP (name)
SELECT shop, shops.shop, count(*) FROM sales LEFT JOIN shops USING (shop) GROUP BY ALL
SELECT shop, count(id) FROM sales RIGHT JOIN shops USING (shop) GROUP BY 1
SELECT shop, count(*) FROM sales FULL JOIN shops USING (shop) FULL JOIN shops AS again USING (shop) GROUP BY 1
SELECT * FROM sales NATURAL JOIN shops
SELECT a.name, b.name, count(*) FROM shops a, shops b, sales WHERE a.shop <= b.shop GROUP BY CUBE (1, 2)
SELECT region, count(*) FROM sales SEMI JOIN shops USING (shop) GROUP BY 1
SELECT region, count(*) FROM sales ANTI JOIN shops ON sales.shop = shops.shop GROUP BY 1
SELECT s.id, count(*) FROM shops ASOF JOIN sales s ON shops.shop >= s.id GROUP BY 1
SELECT count(*), count(b.name) FROM shops a LEFT JOIN (sales JOIN shops b USING (shop)) ON a.shop = sales.id
SELECT count(*), count(a.name) FROM shops a JOIN sales USING (shop) RIGHT JOIN shops b ON b.shop = sales.id
SELECT twice, count(*) FROM sales, LATERAL (SELECT shop * 2 AS twice) GROUP BY 1
SELECT name, count(*) FROM sales s, (SELECT name FROM shops WHERE shop <= s.shop ORDER BY name DESC LIMIT 1) GROUP BY 1
SELECT label, count(*) FROM sales JOIN (VALUES (0, 'zero'), (1, 'one')) AS v(shop, label) USING (shop) GROUP BY 1
SELECT sales.region FROM sales, shops GROUP BY 1 ORDER BY region

-- Derived tables, CTEs and subqueries
SELECT r, sum(u) FROM (SELECT region AS r, units * 2 AS u, tags FROM sales WHERE paid) WHERE u > 2 GROUP BY 1
SELECT x, y, count(*) FROM (SELECT shop AS x, shop AS y FROM sales) GROUP BY GROUPING SETS (x, y)
SELECT k, count(*) FROM sales LEFT JOIN (SELECT shop, coalesce(region, '?') AS k FROM shops) USING (shop) GROUP BY 1
SELECT name, count(*) FROM sales LEFT JOIN (FROM shops WHERE name > 'B') USING (shop) GROUP BY 1
SELECT name, count(*) FROM (FROM sales WHERE paid) LEFT JOIN (SELECT shop, name FROM shops) USING (shop) GROUP BY 1
SELECT name, count(*) FROM (FROM sales WHERE paid) RIGHT JOIN shops USING (shop) GROUP BY 1
SELECT count(*) FROM sales ANTI JOIN (FROM shops WHERE shop > 0) USING (shop)
SELECT max(shop + one), max(shop + 1) FROM (SELECT shop, 1 AS one FROM sales)
SELECT sum(id) FROM (FROM sales ORDER BY units, id LIMIT 7)
SELECT sum(id) FROM (FROM sales ORDER BY units)
SELECT place, sum(id) FROM (SELECT id, row_number() OVER (PARTITION BY region ORDER BY id) AS place FROM sales) GROUP BY 1
SELECT sum(id) FROM (SELECT id, rank() OVER (ORDER BY units) AS place FROM sales QUALIFY place < 9)
SELECT tag, count(*) FROM (SELECT unnest(tags) AS tag FROM sales) GROUP BY 1
SELECT count(*) FROM (SELECT unnest(tags), id FROM sales)
SELECT region, var_samp(total) FROM (SELECT region, shop, sum(units) AS total FROM sales GROUP BY ALL) GROUP BY ROLLUP (1)
SELECT max("sum(units)"), min(shop_1) FROM (SELECT shop, shop, sum(units) FROM sales GROUP BY 1)
SELECT * FROM (SELECT region, count(*) AS n FROM sales GROUP BY ROLLUP (1)) WHERE region IS NULL
SELECT region FROM (SELECT region, count(*) FROM sales GROUP BY 1)
SELECT count(*) FROM (SELECT DISTINCT region, shop FROM sales)
WITH t(s, n) AS (SELECT shop, count(*) FROM sales GROUP BY 1) SELECT a.s, sum(b.n) FROM t a JOIN t b(x) ON a.s >= x GROUP BY 1
WITH sales AS (FROM sales WHERE paid), i0 AS (FROM sales WHERE id > 5), unused AS (FROM shops) SELECT count(*) FROM i0
SELECT count(*) FROM (WITH shops AS (SELECT 1 AS shop) FROM shops) AS one JOIN shops USING (shop)
SELECT region, count(*) FROM sales WHERE EXISTS (SELECT * FROM shops WHERE shop = sales.shop AND id > 3) GROUP BY 1
SELECT count(*) FROM sales WHERE region NOT IN (SELECT DISTINCT region FROM shops WHERE shop = sales.shop)
SELECT count(*) FROM sales WHERE shop IN (SELECT shop FROM shops GROUP BY 1 HAVING count(*) > 1)
SELECT count(*) FROM sales WHERE units > (SELECT avg(units) FROM sales) OR id > ALL (SELECT shop * 5 FROM shops)
SELECT region, sum(id) / (SELECT sum(id) FROM sales) FROM sales GROUP BY 1 HAVING sum(id) > (SELECT max(id) * 5 FROM sales)
SELECT shop, (SELECT name FROM shops WHERE shops.shop = sales.shop ORDER BY name LIMIT 1), count(*) FROM sales GROUP BY ROLLUP (shop)
SELECT shop IN (SELECT shop FROM shops) AS known, sum((SELECT 2)) FROM sales GROUP BY known
SELECT shop + 1 AS next, count(*) FROM sales WHERE next > 1 AND EXISTS (FROM shops WHERE shop = next - 1) GROUP BY 1

-- Filters and equi-joins
SELECT a.name, b.name, sum(units) FROM sales, shops a, shops b WHERE sales.shop = a.shop AND id = b.shop AND ((a.name = 'Ash' AND b.name = 'Birch') OR (a.name > 'B' AND b.name < 'C' AND paid)) GROUP BY ALL
SELECT a.name, string_agg(b.name ORDER BY id, b.name), count(*) FILTER (paid) FROM shops a JOIN sales ON a.shop = sales.shop JOIN shops b ON b.shop = sales.shop AND a.region = sales.region GROUP BY 1
SELECT count(*), count(name) FROM sales LEFT JOIN shops ON sales.shop = shops.shop AND paid AND name > 'B' WHERE units > 2
SELECT count(*) FROM sales LEFT JOIN shops ON sales.shop = shops.shop WHERE shops.region IS NULL
SELECT count(*), count(id) FROM sales RIGHT JOIN shops ON sales.shop = shops.shop AND id < 9 AND name > 'B' WHERE id IS NULL OR id > 5
SELECT count(*), count(id), count(name) FROM sales FULL JOIN shops ON sales.shop = shops.shop AND paid AND name > 'B' WHERE id IS NULL OR id > 5
SELECT count(*), count(b.name) FROM sales JOIN shops a ON id > a.shop LEFT JOIN shops b ON a.shop = sales.shop AND b.shop = a.shop
SELECT count(*), count(b.name) FROM sales LEFT JOIN shops a USING (shop) LEFT JOIN shops b ON a.region = b.region
SELECT count(*), count(name) FROM sales LEFT JOIN (FROM shops ORDER BY name LIMIT 2) USING (shop)
SELECT count(*), sum(place) FROM sales JOIN (SELECT shop, rank() OVER (ORDER BY name) AS place FROM shops) USING (shop) WHERE shop > 0
SELECT count(*) FROM sales ANTI JOIN shops ON sales.shop = shops.shop AND paid AND name <> 'Ash'
SELECT sum(s.id), count(*) FROM shops ASOF JOIN sales s ON shops.region = s.region AND shops.shop + 9 >= s.id WHERE s.id < 8
SELECT count(*) FROM sales, shops WHERE EXISTS (FROM shops b WHERE sales.shop = shops.shop AND b.shop = id) OR paid
SELECT count(*) FROM sales WHERE NOT EXISTS (FROM shops WHERE shops.shop = sales.shop AND paid AND name > 'B')
SELECT count(*) FROM sales WHERE region IN (SELECT region FROM shops WHERE shop > 0)
SELECT count(*) FROM sales WHERE region NOT IN (SELECT region FROM shops)
SELECT count(*) FROM sales WHERE region NOT IN (SELECT region FROM shops WHERE shop = 7)
SELECT region IN (SELECT region FROM shops) AS known, count(*) FROM sales WHERE known OR paid GROUP BY 1
SELECT count(*) FROM sales WHERE shop IN (SELECT shop FROM shops ORDER BY name LIMIT 1)
SELECT count(*) FROM sales JOIN shops ON sales.region IS NOT DISTINCT FROM shops.region
SELECT count(*) FROM sales JOIN shops ON price = shops.shop AND sales.shop::VARCHAR <> name
SELECT count(*) FROM sales JOIN shops ON CASE WHEN sales.shop = shops.shop THEN true END WHERE sales.shop <> 0 AND 10 // sales.shop > 1
SELECT count(*) FROM sales WHERE 5 < id AND id <= 30 AND 30 > id AND shop IN (3, 1) AND units BETWEEN 2 AND 9 AND id > 2.5
SELECT count(*) FROM sales WHERE day > DATE '2024-01-20' + INTERVAL 1 HOUR AND day <= '2024-02-25' AND day < TIMESTAMP '2024-02-16 00:00:01' AND day < 'infinity'
SELECT count(*) FROM sales WHERE day NOT BETWEEN '2024-02-01' AND '2024-02-20' AND id NOT IN (1, 2) AND (id < 9 OR id > 20)
SELECT id, name FROM sales JOIN shops USING (shop) WHERE paid

-- Expressions that must come through untouched
SELECT date_add(day, 1), date_trunc('month', day), day + INTERVAL 1 DAY, extract(year FROM day), count(*) FROM sales GROUP BY ALL
SELECT units // 2, units / 2, -units ** 2, - -units, units::DECIMAL, log(id + 1), 1e3, 1.50, x'41', -2147483648, 3! FROM sales
SELECT 'it''s', e'a\nb', $$;--$$, 'é' || region, region ~ 'n.*', region ILIKE 'e%', region[1:2], region.upper() FROM sales
SELECT region COLLATE nocase = 'east', units BETWEEN 1 AND 4, paid IS NOT TRUE, shop IS DISTINCT FROM 1, CASE shop WHEN 1 THEN 'a' END FROM sales
SELECT point.x, sales.point.y, (point).x, sum(tags[2]) FROM sales GROUP BY ALL
SELECT list_transform(tags, lambda id: id + shop), [list_sum([x + y FOR y IN tags]) FOR x IN tags], list_reduce(tags, lambda i0, b: i0 + b + id) FROM sales
SELECT list_transform([1, 2], lambda x: list_transform([3], lambda y: list_transform([4], lambda x: x * 10 + y)))
SELECT list_sum(list_transform(tags, lambda t: t + 1)) AS k, list_transform([sum(id)], lambda m0: m0 + count(*)) FROM sales GROUP BY k
SELECT shop + 1 AS shops, shops FROM shops
SELECT count(*) AS shops FROM shops HAVING shops > 1 ORDER BY shops
SELECT struct_pack(s, n := 1), {'k': s}::STRUCT(k BIGINT), t FROM (SELECT shop AS s FROM shops) AS t
SELECT ('{"a": ' || id || '}')::JSON -> 'a', TRY_CAST(region AS INTEGER), try(1 // shop), day::TIMESTAMP AT TIME ZONE 'Asia/Tokyo' FROM sales
SELECT * EXCLUDE (tags, sales.point) REPLACE (id + 1 AS id) RENAME (day AS sold), #2 FROM sales
SELECT "a b", sum("x""; --") AS "y"" z", max("t.u"), min("größe") FROM "odd ""table" GROUP BY 1
FROM shops; -- a comment
VALUES (1, 'a'), (2, NULL)
