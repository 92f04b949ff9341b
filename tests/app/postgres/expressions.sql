-- Each line is a select list. A comment starts a test.
-- division
7/2, -7/2, 7%-2, 7/2.0, 7::float/2, 0.3/0.1, floor(0.3/0.1), 0.3/3 = 0.1, 7::bigint/2, 7::numeric/2, 7::real/2::real, NULL::int/0
1/0
1.0/0
1::float/0
5%0
div(7, 2), div(7.5, 2), mod(7, 2), mod(7.5, 2), 2^3, 2^0.5, -2^2, 5 # 3, 5 & 3, 5 | 3, 1 << 4, ~5, @ -3, - -3
-- numbers
1, 3000000000, 1.50, 1e3, 1.5e-3, .5, 5., 99999999999999999999, -2147483648, 1.5 * 1.25, 1.5 + 1, 1::int2 + 1::int2
32767::int2 + 1, 2147483647::bigint + 1, 2147483647::numeric * 2147483647, 1::real + 1, 1::real + 1::real, 0.1::real = 0.1
2147483647 + 1
round(2.5::float8), round(2.5), round(-2.5), round(1.005, 2), round(201/200.0, 2), round(1.5, 3), round(1234, -2), round(7)
trunc(1.259, 2), trunc(-1.7), trunc(2/3.0, 4), trunc(1.5::float8), ceil(1.2), floor(-1.2), ceil(7), abs(-3), abs(-1.50), sign(-2.5)
sqrt(4), sqrt(2.0), ln(1), log(100), log(2, 8), exp(0), power(2, 10), pi(), width_bucket(5.3, 0, 10, 5), gcd(12, 18), cbrt(8)
sqrt(-1)
ln(0)
asin(3)
(-8) ^ 0.5
round(1.5::float8, 1)
-- casts
1.23456::numeric, '1.23456'::numeric, 1.5::float, 1.5::float(10), 2.5::int, 3.5::float8::int, 2.5::float8::int, (5/2.0)::int
1.005::numeric(5,2), 1.005::float8::numeric(5,2), 'abcdef'::varchar(3), 'a'::char(3), 'abc'::char, ' 12 '::int, 't'::bool, 'off'::bool
1::text, 1.50::text, 2::float8::text, 'inf'::float8::text, true::text, true::int, 2::bool, ARRAY['a b', NULL, '']::text, '\x01ff'::bytea::text
CAST('2024-02-29' AS date)::text, date '2024-02-29'::timestamp, date('2024-02-29 10:00'), interval '14 months 3 days 1 hour'::text
'{1,NULL,3}'::int[], '{"a,b",c}'::text[], ARRAY[]::int[], 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'::uuid, '{"a": [1]}'::json->'a'->>0
interval '-1 day 2 hours'::text, time '23:10:05.5'::interval, interval '1 day 04:05'::time
'1.5'::int
('1.' || '5')::int
'99999999999'::int
1000::numeric(3,1)
'x'::bool
'soon'::date
date '2024-01-01'::int
1::nothing
-- names
count(*), 1 AS Total, 2 AS "Total", 3 x, 'a', NULL, true, 1::int, '1'::int8, 1 + 1, lower('A')::text, CASE WHEN true THEN 1 END
coalesce(1, 2), nullif(1, 2), greatest(1, 2), ARRAY[1], EXISTS (SELECT 1), (SELECT 1 AS a), trim(' a'), date '2024-01-01', 1 a, 2 a, 3 "A"
-- logic
NULL = NULL, 1 IS DISTINCT FROM NULL, NULL IS UNKNOWN, true IS NOT FALSE, 2 BETWEEN SYMMETRIC 3 AND 1, 1 NOT IN (2, NULL), '1' IN (1, 2)
1 = ANY(ARRAY[2, NULL]), 1 = ANY(NULL::int[]), 1 < ALL('{2,3}'), 1 > ANY('{}'), 'ab' LIKE ANY(ARRAY['x', 'a%']), 1 <> ALL(ARRAY[2, 3])
(1, 2) < (1, 3), (1, NULL) = (2, 2), (1, NULL) = (1, 2), (1, 2) IN ((1, 2), (3, 4)), (NULL, NULL) IS NULL, num_nulls(1, NULL)
CASE 2 WHEN 1 THEN 'a' WHEN 2 THEN 'b' END, CASE WHEN false THEN 1 ELSE 2.5 END, coalesce(NULL, '3', 4), least(1, NULL, 0.5), nullif(1, 1.0)
coalesce(NULL::numeric, 0.5), CASE WHEN false THEN round(1.2) ELSE 0.25 END, round(1.0, 2) IN (SELECT 1.001), round(7.2) % 2.5, (ARRAY[round(1.2), 0.5])[2]
CASE WHEN 1 THEN 2 END
CASE WHEN true THEN 1 ELSE true END
1 = 'a'::text
1 || 2
-- text
'a_b' LIKE 'a\_b', 'axb' LIKE 'a\_b', 'a%' LIKE 'a!%' ESCAPE '!', 'A' ILIKE 'a', 'a' NOT LIKE 'b', 'a\b' LIKE 'a\b' ESCAPE ''
'abc' ~ 'b', 'abc' !~* 'B', 'a b' ~ '\yb', 'abc' SIMILAR TO 'a%', 'abc' SIMILAR TO 'a.c', 'abc' NOT SIMILAR TO '(a|x)_c', E'a\nb' ~ 'a.b'
substring('hello', -1, 3), substring('hello', 0, 2), substring('hello' FROM 2 FOR 2), substr('hello', -3), substring('hello' FROM 'l+'), substring('ab', 'x')
substring('hello', 1, -1)
'a' || 1, 'a' || NULL, 1.50 || 'a', true || 'a', concat('a', NULL, true, 1), concat_ws('-', 1, NULL, 2), format('%s|%I|%L|%%|%1$s', 1, 'A b', 'it''s')
length('é'), octet_length('é'), position('l' IN 'hello'), left('hello', -2), right('hello', 2), lpad('7', 3, '0'), rpad('ab', 1), lpad('a', 3, '')
trim(BOTH 'x' FROM 'xax'), trim(LEADING FROM ' a '), initcap('hELLO wide-world'), translate('abc', 'ab', 'x'), overlay('hello' PLACING 'XX' FROM 2)
split_part('a,b', ',', 2), split_part('a,b', ',', -1), split_part('ab', '', 1), split_part(NULL, ',', 1), string_to_array('', ','), string_to_array('a,b', ',')
regexp_replace('aXbx', 'x', '[\&]', 'gi'), regexp_replace('aa', 'a', 'b'), regexp_match('ab12', '([a-z]+)(\d+)'), quote_ident('user'), quote_ident('a'), md5('a')
E'a\tb', $$it's$$, U&'\00e9', 'a' COLLATE "C" < 'B', to_hex(255), repeat('ab', 2), ascii('a'), chr(233)
-- arrays
(ARRAY[1, 2, 3])[2], (ARRAY[1, 2])[-1], (ARRAY[1, 2, 3])[2:], ARRAY[1] || 2, ARRAY[1] || NULL, ARRAY[1, 2] @> ARRAY[1], ARRAY[1, 2.5]::float8[]
array_length(ARRAY[1], 1), array_length('{}'::int[], 1), array_upper(ARRAY[5, 6], 1), array_to_string(ARRAY[1, NULL, 2], '-'), array_to_string('{}'::int[], '-')
ARRAY[1] || 5::int8, ARRAY[1.5] || 2.5, array_append(ARRAY[1], 0.5::float8), array_append(ARRAY[1], NULL), array_cat(NULL::int[], NULL::int[])
generate_series(1, 3), unnest(ARRAY['a', 'b'])
* FROM unnest(ARRAY['a', 'b']) WITH ORDINALITY AS u(letter, n)
n, m FROM generate_series(1, 3) n, generate_series(1, n) m ORDER BY 1, 2
ARRAY(SELECT n FROM generate_series(1, 3) n ORDER BY n DESC)
-- dates
date '2024-03-01' - date '2024-02-01', date '2024-01-31' + 1, 1 + date '2024-01-31', date '2024-01-31' + interval '1 month', date '2024-01-01' + time '10:00'
timestamp '2024-03-01' - timestamp '2024-01-01 01:00', timestamp '2024-01-01' + '1 day', time '10:00' - time '09:30', age(timestamp '2024-03-01', timestamp '2023-01-31 01:00')
interval '1.5 months', interval '1 year 2 mons -3 days 04:05:06.5', interval '3' day, interval 'P1Y2M3DT4H', interval '2 weeks ago', interval '1-2', interval '90' minute, interval '1 2:03'
interval '1 day' * 1.5, 2 * interval '1 hour', interval '1 day' / 4, -interval '1 day', interval '1 month' = interval '30 days'
timestamp '2024-01-01 10:00+05', timestamptz '2024-01-01 10:00', timestamptz '2024-01-01T10:00:00Z', timestamptz '2024-07-01 10:00 Europe/Paris', date 'Jan 8, 1999', date '20240229'
timestamptz '2024-11-03 01:30', timestamptz '2024-03-10 02:30', timestamptz '2024-03-09 12:00' + interval '1 day', timestamptz '2024-03-09 12:00' + interval '24 hours'
timestamptz '2024-05-01 20:00Z'::date, timestamptz '2024-05-01 20:00Z'::timestamp, timestamptz '2024-05-01 20:00Z'::time, timestamptz '2024-05-01 20:00Z'::text, date '2024-05-01'::timestamptz
timestamptz '2024-03-11' - timestamptz '2024-03-09', ('2024-05-01' || ' 20:00')::timestamptz, ('2024-05-01' || ' 20:00+03')::timestamp, timestamp '2024-01-01 10:00:00.567'::timestamp(1)
timestamp '2024-05-01 20:00' AT TIME ZONE 'Asia/Tokyo', timestamptz '2024-05-01 20:00Z' AT TIME ZONE 'UTC', timestamptz '2024-05-01 20:00Z' AT TIME ZONE '+03', timestamptz '2024-05-01 20:00Z' AT TIME ZONE interval '3 hours'
date_trunc(u, t) FROM (SELECT 1) one(u), (SELECT 2) two(t)
date_trunc('month', date '2024-02-29'), date_trunc('week', timestamp '2024-02-29 10:00'), date_trunc('DAY', timestamptz '2024-05-01 20:00Z'), date_trunc('hour', timestamptz '2024-11-03 05:45Z'), date_trunc('century', timestamp '2000-06-01'), date_trunc('day', timestamptz '2024-05-01 20:00Z', 'Asia/Tokyo')
date_trunc('fortnight', timestamp '2024-01-01')
extract(second FROM timestamp '2024-01-01 10:00:05.25'), extract(milliseconds FROM time '10:00:05.25'), date_part('second', timestamp '2024-01-01 10:00:05.25'), extract(year FROM date '2024-01-01') / 10
extract(dow FROM date '2024-03-03'), extract(isodow FROM date '2024-03-03'), extract(week FROM date '2021-01-03'), extract(doy FROM date '2024-12-31'), extract(century FROM date '2000-01-01'), extract(decade FROM date '2024-01-01')
extract(hour FROM timestamptz '2024-05-01 20:00Z'), extract(timezone FROM timestamptz '2024-05-01 20:00Z'), date_part('epoch', timestamptz '2024-05-01 20:00:00.5Z'), date_part('epoch', interval '1 year 1 day'), extract(day FROM interval '40 days')
extract(hour FROM date '2024-01-01')
make_date(2024, 2, 29), to_timestamp(1.5), date_bin('15 minutes', timestamp '2024-01-01 10:20', timestamp '2001-01-01'), current_date = now()::date, isfinite(date 'infinity')
generate_series(timestamptz '2024-03-09', timestamptz '2024-03-11', '1 day')
-- templates
to_char(timestamp '2024-02-05 15:04:05.678', 'YYYY-MM-DD"T"HH24:MI:SS.MS US HH12 am'), to_char(date '2024-02-05', 'FMMonth FMDD, Month|MON|dy|Day|Q|D|IYYY-IW|WW|W|DDD 100%')
to_char(timestamptz '2024-05-01 20:00Z', 'DD HH24:MI OF'), to_char(NULL::date, 'YYYY')
to_char(1234.5, '9,999.99'), to_char(-12.345, 'FM999,999.00'), to_char(0.5, '990.0'), to_char(0.5, '99.9'), to_char(7, '000'), to_char(1234, '99'), to_char(1.5, 'FM9.99'), to_char(12, '9,999'), to_char(-5, 'FM$990'), to_char(0, '999')
to_date('2024-02-29', 'YYYY-MM-DD'), to_date('05 Dec 2000', 'DD Mon YYYY'), to_date('2024' || '03', 'YYYYMM')
to_timestamp('2024-02-29 10:11:12.000000', 'YYYY-MM-DD HH24:MI:SS.US'), to_timestamp('2024-02-29', 'YYYY-MM-DD HH24:MI:SS'), to_timestamp('2024-02-29 ' || '10:11:12.5', 'YYYY-MM-DD HH24:MI:SS.US'), to_timestamp('2024-02-29 ' || '10:11:12.5', 'YYYY-MM-DD HH24:MI:SS.MS')
-- queries
n FROM (VALUES (1), (NULL), (2)) v(n) ORDER BY n DESC
n FROM (VALUES (1), (NULL), (2)) v(n) ORDER BY n NULLS FIRST OFFSET 1 FETCH FIRST ROW ONLY
-n AS n FROM (VALUES (1), (2)) v(n) ORDER BY n + 0 LIMIT ALL
n / 2 AS n, count(*) FROM (VALUES (2), (3)) v(n) GROUP BY n ORDER BY 1
n::float8 FROM (SELECT NULL UNION ALL SELECT round(2.2) UNION ALL SELECT 1.5) s(n) ORDER BY 1
'1' UNION SELECT 1
* FROM (VALUES (1, 'a'), (2, 'b')) l(k, x) FULL JOIN (VALUES (2, 'c'), (3, 'd')) r(k, y) USING (k) ORDER BY k
* FROM (VALUES (1, 'a'), (2, 'b')) l(k, x) NATURAL JOIN (VALUES ('c', 2)) r(y, k)
"a", "A" FROM (SELECT 1 AS "a", 2 AS "A") s
* FROM (WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 3) SELECT * FROM r) s ORDER BY 1
DISTINCT ON (k) k, n FROM (VALUES (1, 1), (1, 2), (2, NULL), (2, 3)) v(k, n) ORDER BY k, n DESC
percentile_cont(0.5) WITHIN GROUP (ORDER BY n), percentile_disc(0.5) WITHIN GROUP (ORDER BY n DESC), percentile_cont(ARRAY[0.25, 1]) WITHIN GROUP (ORDER BY n) FROM (VALUES (1.01), (1.02)) v(n)
sum(n) / count(*), sum(n::bigint) / count(*), avg(n), stddev(n), corr(n, 1), sum(n::bigint) * 1.25, array_agg(n ORDER BY n DESC), string_agg(n::text, ',' ORDER BY n), every(n > 0) FROM (VALUES (1), (2)) v(n)
n, rank() OVER w, (lag(n, 1, 0.5) OVER w)::float8, sum(n) OVER (w ROWS 1 PRECEDING), ntile(2) OVER w FROM (VALUES (1), (NULL), (2)) v(n) WINDOW w AS (ORDER BY n DESC) ORDER BY 1
-- errors
1 +
1 FROM WHERE
'é', missing
1 FROM missing
x.n FROM (VALUES (1)) v(n)
v.m FROM (VALUES (1)) v(n)
n FROM (VALUES (1)) v(n), (VALUES (1)) w(n)
1 AS a, a + 1
n, count(*) FROM (VALUES (1)) v(n)
n + 1 FROM (VALUES (1)) v(n) GROUP BY n + 2
1 FROM (VALUES (1)) v(n) WHERE count(*) > 1
sum(sum(n)) FROM (VALUES (1)) v(n)
1 ORDER BY 2
DISTINCT n FROM (VALUES (1)) v(n) ORDER BY -n
missing(1)
lower(1)
(SELECT 1 UNION SELECT 2)
1 WHERE 1
rank()
'unfinished
-- catalog
'pg_class'::regclass, 'pg_class'::regclass::oid, 'int'::regtype, 1043::regtype::text, format_type(1700, 655366), format_type(1007, NULL), pg_typeof(1.5), to_regclass('missing'), current_schema, current_schemas(true)
typname, typlen, typreceive, typreceive::text, typelem, typarray, typcategory FROM pg_catalog.pg_type WHERE oid IN (16, 20, 1007, 1184, 1700) ORDER BY oid
attname, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 'pg_catalog.pg_enum'::regclass AND attnum > 0 ORDER BY attnum
oid::regtype FROM pg_type WHERE oid IN (16, 23) ORDER BY typname
'missing'::regclass
