-- Each line is valid in our dialect and in that of Postgres, and must give the same rows in both.
SELECT region, shop, paid, count(*), sum(price), grouping(paid, region) FROM sales GROUP BY CUBE (1, 2, 3)
SELECT region, shop, paid, sum(units) FROM sales GROUP BY paid, ROLLUP (region, shop), CUBE ((shop, paid))
SELECT region, shop, count(*) FROM sales GROUP BY GROUPING SETS ((), (), shop, GROUPING SETS (ROLLUP (region, shop)))
SELECT upper(region) AS r, shop % 2, shop % 2 + 1, min(day) FROM sales GROUP BY ROLLUP (r, shop % 2)
SELECT shop AS a, shop AS b, count(*) FROM sales GROUP BY a, ROLLUP (b)
SELECT shop, count(*) FROM sales GROUP BY shop, ROLLUP (sales.shop)
SELECT region, shop, count(*) FROM sales GROUP BY CUBE (region, shop), ROLLUP (2)
SELECT 1 AS one, shop + 1, count(*) FROM sales GROUP BY shop, ROLLUP (one)
SELECT x, y, count(*) FROM (SELECT shop AS x, shop AS y FROM sales) AS t GROUP BY GROUPING SETS (x, y)
SELECT shop, sum(shop), count(DISTINCT shop), max(shop) FROM sales GROUP BY ROLLUP (shop)
SELECT region, count(*), sum(units), avg(units) FROM sales WHERE id < 0 GROUP BY GROUPING SETS (region, (), ())
SELECT region, count(*) FROM sales GROUP BY ROLLUP (region) HAVING region IS NULL
SELECT count(*), sum(2), max('a'), count(NULL) FROM sales HAVING min(units) < 100
SELECT count(*)
SELECT 1 FROM sales GROUP BY ()
SELECT region, sum(price) / sum(units), count(*) FILTER (WHERE paid), bool_and(paid), bit_or(units) FROM sales GROUP BY ROLLUP (1)
SELECT paid, stddev(units), var_pop(price), corr(units, price), covar_samp(id, units), regr_slope(price, id), regr_r2(price, id) FROM sales GROUP BY CUBE (1)
SELECT region, paid, count(DISTINCT shop), sum(DISTINCT price), avg(DISTINCT units) FILTER (WHERE id > 99) FROM sales GROUP BY CUBE (1, 2)
SELECT region, percentile_cont(0.3) WITHIN GROUP (ORDER BY units), percentile_disc(0.5) WITHIN GROUP (ORDER BY price DESC) FROM sales GROUP BY ROLLUP (1)
SELECT shop, percentile_disc(ARRAY[0, 0.25, 1]) WITHIN GROUP (ORDER BY day), mode() WITHIN GROUP (ORDER BY units) FROM sales GROUP BY ROLLUP (1)
SELECT paid, string_agg(region, '/' ORDER BY id DESC), array_agg(units ORDER BY id) FILTER (WHERE id < 20) FROM sales GROUP BY ROLLUP (1)
SELECT name, count(*), count(DISTINCT id) FROM sales LEFT JOIN shops USING (shop) GROUP BY ROLLUP (name)
SELECT shop, count(*), count(name) FROM sales FULL JOIN shops USING (shop) GROUP BY ROLLUP (shop)
SELECT a.name, b.name, sum(units) FROM sales, shops a, shops b WHERE a.shop = sales.shop AND a.name < b.name GROUP BY CUBE (1, 2)
SELECT label, count(*) FROM sales LEFT JOIN (SELECT shop, 'known' AS label FROM shops) AS k USING (shop) GROUP BY 1
SELECT region, count(*) FROM sales WHERE shop NOT IN (SELECT shop FROM shops) GROUP BY ROLLUP (1)
SELECT region, count(*) FROM sales WHERE units > (SELECT avg(units) FROM sales) GROUP BY 1
SELECT region, sum(price) / (SELECT sum(price) FROM sales) FROM sales GROUP BY 1 HAVING count(*) > (SELECT count(*) FROM shops)
WITH t AS (SELECT region, shop, sum(units) AS n FROM sales GROUP BY 1, 2) SELECT region, var_samp(n), max(n) FROM t GROUP BY ROLLUP (1)
WITH t AS (SELECT shop, count(*) AS n FROM sales GROUP BY ROLLUP (1)) SELECT a.shop, sum(b.n) FROM t a JOIN t b ON b.shop <= a.shop GROUP BY 1
SELECT count(*), sum(id) FROM (SELECT id FROM sales ORDER BY price, id LIMIT 17) AS cheapest
SELECT place, count(*) FROM (SELECT rank() OVER (PARTITION BY region ORDER BY shop) AS place FROM sales) AS t GROUP BY 1
SELECT DISTINCT region, paid FROM sales
SELECT DISTINCT count(*) > 20 FROM sales GROUP BY CUBE (region, shop)
SELECT shop, count(*) FROM (SELECT shop FROM sales UNION ALL SELECT shop FROM shops) AS t GROUP BY 1
SELECT shop FROM sales UNION SELECT shop FROM shops
SELECT region, sum(units), rank() OVER (ORDER BY sum(units)), sum(count(*)) OVER () FROM sales GROUP BY ROLLUP (1)
SELECT id, units * 2 FROM sales WHERE paid
SELECT region, count(*), count(*) FROM sales GROUP BY 1
SELECT region, shop FROM sales GROUP BY CUBE (1, 2) ORDER BY sum(id) DESC, 1 NULLS FIRST, 2, grouping(region, shop) LIMIT 9 OFFSET 2
SELECT day, region, sum(price) AS total FROM sales GROUP BY ROLLUP (1, 2) ORDER BY total, 1, 2
SELECT id, price FROM sales ORDER BY price DESC NULLS LAST, id
SELECT region, count(*) FROM sales GROUP BY 1 UNION ALL SELECT name, shop FROM shops ORDER BY 2, 1
