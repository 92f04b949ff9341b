-- Each line is a query of the table $sales. A comment starts a test.
-- the forms that tools send
SELECT date_trunc('month', seen), count(DISTINCT shop) FROM $sales GROUP BY date_trunc('month', seen) ORDER BY 1
SELECT CAST(date_trunc('week', CAST(day AS timestamp) + INTERVAL '1 day') + INTERVAL '-1 day' AS date) AS day, count(*) FROM "public"."$sales" GROUP BY 1 ORDER BY 1
SELECT region, day, sum(units) FROM $sales JOIN (SELECT region r2 FROM $sales GROUP BY region ORDER BY sum(units) DESC LIMIT 2) k ON region = r2 GROUP BY region, day ORDER BY 1, 2
SELECT trunc(extract(year FROM day))::int, sum(price) FROM $sales WHERE CASE WHEN region::text IN ('east') THEN false ELSE true END GROUP BY 1 HAVING count(1) > 0 ORDER BY 1
SELECT * FROM (SELECT region, count(DISTINCT shop) + max(CASE WHEN shop IS NULL THEN 1 ELSE 0 END) n FROM (SELECT region, shop FROM $sales) x GROUP BY region) y WHERE NOT n IS NULL ORDER BY 1 DESC LIMIT 1000001
SELECT floor(extract(epoch FROM instant)/864000)*864000, avg(units) FROM $sales WHERE instant BETWEEN '2024-03-01T01:02:03.4Z' AND '2024-04-01T00:00:00Z' GROUP BY 1 ORDER BY 1
SELECT DATE_TRUNC('day', instant) AS instant, COUNT(*) FROM public.$sales WHERE seen >= TO_TIMESTAMP('2024-03-01 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') AND day < TO_DATE('2024-03-20', 'YYYY-MM-DD') GROUP BY DATE_TRUNC('day', instant) ORDER BY 2 DESC, 1
-- meaning
SELECT * FROM $sales ORDER BY units DESC, id LIMIT 7
SELECT region, sum(units) / count(*), sum(shop) / count(*), round(avg(price), 2), sum(price * units), min(price), percentile_cont(0.5) WITHIN GROUP (ORDER BY price), mode() WITHIN GROUP (ORDER BY shop), percentile_disc(0.3) WITHIN GROUP (ORDER BY units DESC) FROM $sales GROUP BY 1 ORDER BY 1
SELECT region, paid, grouping(region, paid), count(*) FILTER (WHERE units > 5), 'x' FROM $sales GROUP BY ROLLUP (region, paid) ORDER BY 3, 1, 2
SELECT DISTINCT ON (region) region, id FROM $sales ORDER BY region, price DESC, id
SELECT to_char(instant, 'YYYY-MM Mon'), instant::date > '2024-03-10', count(*), rank() OVER (ORDER BY count(*) DESC) FROM $sales WHERE day < timestamptz '2024-04-01 12:00Z' AND region LIKE '%t%' GROUP BY 1, 2 ORDER BY 1, 2
WITH totals AS (SELECT shop, sum(units) AS n FROM $sales GROUP BY shop) SELECT shop, n FROM totals t WHERE n > (SELECT avg(n) FROM totals) AND EXISTS (SELECT FROM $sales s WHERE s.shop = t.shop) UNION ALL SELECT NULL, 0 ORDER BY 1
SELECT d::date, count(s.id) FROM generate_series(timestamp '2024-03-01', timestamp '2024-03-04', '1 day') d LEFT JOIN $sales s ON s.day = d GROUP BY 1 ORDER BY 1
SELECT 'all', count(*) FROM $sales WHERE shop IN (SELECT shop FROM $sales WHERE units = 3) AND region = ANY('{east,north}') GROUP BY 1
SELECT shop, 1 FROM $sales WHERE id = 1 UNION ALL (SELECT units, 2 FROM $sales ORDER BY id LIMIT 1) UNION ALL VALUES (7, 3), (7, 4) EXCEPT SELECT 7, 4 ORDER BY 2
SELECT sum(units / (shop - shop)) FROM $sales
SELECT region::int FROM $sales
SELECT region, units FROM $sales GROUP BY region
-- catalog
SELECT column_name, ordinal_position, data_type, udt_name, is_nullable, numeric_precision, numeric_scale, datetime_precision FROM information_schema.columns WHERE table_schema = 'public' AND table_name = '$sales' ORDER BY ordinal_position
SELECT n.nspname, c.relname, has_any_column_privilege(c.oid, 'select'), pg_table_is_visible(c.oid), c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace LEFT JOIN pg_stat_user_tables s ON s.relid = c.oid WHERE c.relname = '$sales' AND n.nspname !~ '^pg_' AND c.relkind IN ('r', 'p', 'v')
SELECT c.column_name, col_description(CAST(CAST(format('%I.%I', CAST(c.table_schema AS text), CAST(c.table_name AS text)) AS regclass) AS oid), c.ordinal_position), pk.column_name IS NOT NULL FROM information_schema.columns c LEFT JOIN (SELECT tc.table_name, kc.column_name FROM information_schema.table_constraints tc JOIN information_schema.key_column_usage kc ON tc.constraint_name = kc.constraint_name WHERE tc.constraint_type = 'PRIMARY KEY') pk ON c.table_name = pk.table_name AND c.column_name = pk.column_name WHERE c.table_name = '$sales' ORDER BY c.ordinal_position
SELECT quote_ident(table_name) FROM information_schema.tables WHERE table_name = '$sales' AND quote_ident(table_schema) IN (SELECT CASE WHEN trim(s[i]) = '"$user"' THEN user ELSE trim(s[i]) END FROM generate_series(array_lower(string_to_array(current_setting('search_path'), ','), 1), array_upper(string_to_array(current_setting('search_path'), ','), 1)) AS i, string_to_array(current_setting('search_path'), ',') s)
SELECT t.typname, p.proname FROM pg_type t JOIN pg_proc p ON p.oid = t.typreceive LEFT JOIN pg_range r ON r.rngtypid = t.oid WHERE t.oid IN (23, 1009, 1114) ORDER BY 1
