-- Each line is valid in our dialect and in that of Postgres, and must give the same rows in both.

-- Equalities, with outer rows that match nothing.
SELECT id, (SELECT sum(fee) FROM pets p WHERE p.k = o.k) FROM owners o
SELECT id FROM owners o WHERE (SELECT count(*) FROM pets p WHERE p.k = o.k) = 0
SELECT id, (SELECT count(age) + 1 FROM pets p WHERE o.k = p.k AND p.town = o.town AND fee > 2) FROM owners o
SELECT id, (SELECT coalesce(max(age), -1) * o.quota FROM pets p WHERE p.k + 1 = o.k * 2) FROM owners o
SELECT id, (SELECT count(DISTINCT age) FILTER (WHERE fee > 3) FROM pets p WHERE p.k IS NOT DISTINCT FROM o.k) FROM owners o
SELECT id, (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY age) FROM pets p WHERE p.k = o.k) FROM owners o
SELECT id, (SELECT count(*) FROM pets WHERE o.quota > 2) FROM owners o
SELECT id, (SELECT count(*) FROM pets p WHERE (p.k = o.k AND age < 2) OR (fee > 5 AND p.k = o.k)) FROM owners o
SELECT id, (SELECT count(*) FROM pets p WHERE p.k = o.k OR (fee > 5 AND p.k = o.k)) FROM owners o
SELECT o.town, sum(fee) FROM pets p, owners o WHERE p.k = o.k AND age < (SELECT avg(age) FROM pets q WHERE q.k = o.k) GROUP BY 1
WITH t AS (SELECT town, k, sum(fee) AS paid FROM pets GROUP BY 1, 2) SELECT * FROM t a WHERE paid > (SELECT avg(paid) FROM t b WHERE a.town = b.town)

-- HAVING and GROUP BY.
SELECT id, (SELECT count(*) FROM pets p WHERE p.k = o.k HAVING count(*) < 6) FROM owners o
SELECT id, (SELECT 60 % count(*) FROM pets p WHERE p.k = o.k HAVING count(*) > o.quota) FROM owners o
SELECT id FROM owners o WHERE EXISTS (SELECT max(age) FROM pets p WHERE p.k = o.k)
SELECT id FROM owners o WHERE NOT EXISTS (SELECT 1 FROM pets p WHERE p.k = o.k GROUP BY town HAVING count(*) > 2)
SELECT id, (SELECT count(*) FROM pets p WHERE p.k = o.k GROUP BY p.k) FROM owners o
SELECT id, (SELECT sum(fee) FROM pets p WHERE p.k = o.k GROUP BY town ORDER BY count(*), 1 LIMIT 1) FROM owners o
SELECT id, s.* FROM owners o, LATERAL (SELECT k, town, count(*), grouping(k, town) FROM pets WHERE k = o.k GROUP BY ROLLUP (k, town)) s
SELECT id, s.* FROM owners o, LATERAL (SELECT town, rank() OVER (ORDER BY count(*)) FROM pets WHERE k = o.k GROUP BY town) s
SELECT id, s.* FROM owners o LEFT JOIN LATERAL (SELECT DISTINCT town FROM pets WHERE k = o.k) s ON true

-- NULLs under IN, NOT IN and ALL.
SELECT id FROM owners o WHERE quota NOT IN (SELECT max(age) FROM pets p WHERE p.k = o.k)
SELECT id, quota NOT IN (SELECT min(age) FROM pets p WHERE p.k = o.k GROUP BY fee) FROM owners o
SELECT id, quota IN (SELECT count(*) FROM pets p WHERE p.k = o.k AND age > 2) FROM owners o
SELECT id, quota >= ALL (SELECT min(age) FROM pets p WHERE p.k = o.k GROUP BY town) FROM owners o

-- Other uses of an outer column, which need its domain.
SELECT id, (SELECT count(*) FROM pets p WHERE p.age < o.quota) FROM owners o
SELECT id, (SELECT sum(age * o.quota) FROM pets p WHERE p.k = o.k) FROM owners o
SELECT id, (SELECT count(*) FROM pets p WHERE p.town = o.town OR o.k IS NULL) FROM owners o
SELECT p.id, o.id, (SELECT count(*) FROM pets q WHERE q.age > coalesce(o.id, p.age)) FROM pets p LEFT JOIN owners o ON o.k = p.k
SELECT k, quota, (SELECT count(*) FROM pets WHERE age > coalesce(o.quota, o.k, 1)) FROM owners o WHERE quota >= 0 GROUP BY ROLLUP (k, quota)
SELECT id, (SELECT count(*) FROM pets p WHERE p.id < o.id) FROM (SELECT id FROM owners ORDER BY id DESC LIMIT 4) o
SELECT id, (SELECT count(q.id) FROM pets p LEFT JOIN pets q ON q.id = p.age AND q.k > o.k) FROM owners o

-- Nesting.
SELECT town FROM owners o GROUP BY town HAVING count(*) * 2 > (SELECT count(*) FROM pets p WHERE p.town = o.town)
SELECT id, (SELECT max(n) FROM (SELECT count(*) AS n FROM pets p WHERE p.k = o.k GROUP BY town) c) FROM owners o
SELECT id, (SELECT count(*) FROM pets p WHERE p.k = o.k AND age > (SELECT avg(age) FROM pets q WHERE q.town = o.town AND q.k = p.k)) FROM owners o
