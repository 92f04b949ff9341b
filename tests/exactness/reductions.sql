-- Each line is valid in our dialect and in that of Postgres. Few owners have a quota of 1, so their keys reduce the pets.
SELECT p.town, count(*), sum(fee), avg(age), min(o.town), count(DISTINCT age), var_samp(age) FROM pets p JOIN owners o ON p.k = o.k WHERE quota = 1 GROUP BY 1
SELECT count(*), sum(fee) FILTER (WHERE age > 2) FROM pets p, owners o WHERE p.k = o.k AND quota = 99
SELECT 1 FROM pets p, owners o WHERE p.k = o.k AND quota = 1 GROUP BY ()
SELECT count(*) FROM pets, owners WHERE quota = 1
SELECT p.age, 12 % (count(*) - 1) FROM pets p JOIN owners o ON p.k = o.k WHERE quota < 2 GROUP BY 1 HAVING count(*) > 1
SELECT p.id, o.id FROM pets p JOIN owners o ON p.k = o.k AND p.age = o.quota WHERE o.town = 'ayr' ORDER BY 1, 2 LIMIT 3
SELECT p.id, o.id FROM pets p LEFT JOIN owners o ON p.k = o.k AND quota = 1
SELECT p.id, o.id FROM owners o LEFT JOIN pets p ON p.k = o.k WHERE quota = 1
SELECT p.id, o.id FROM owners o RIGHT JOIN pets p ON p.k = o.k AND quota = 1
SELECT p.id, o.id FROM (SELECT * FROM owners WHERE quota = 1) o FULL JOIN pets p ON p.k = o.k
SELECT o.id, q.id FROM owners o, pets q LEFT JOIN pets p ON p.id = q.age WHERE quota = 1 AND (p.k = o.k OR p.k IS NULL)
SELECT id FROM pets WHERE k IN (SELECT k FROM owners WHERE quota = 1)
SELECT id FROM pets WHERE k NOT IN (SELECT k FROM owners WHERE quota = 1 AND k > 0)
SELECT id, k NOT IN (SELECT k FROM pets) FROM owners WHERE quota = 1
SELECT id FROM pets p WHERE NOT EXISTS (SELECT 1 FROM owners o WHERE o.k = p.k AND quota = 1)
SELECT id FROM owners o WHERE quota = 1 AND NOT EXISTS (SELECT 1 FROM pets p WHERE o.k = p.k AND age > 3)
SELECT count(*) FROM (SELECT k FROM pets UNION ALL SELECT age FROM pets) u JOIN owners o ON u.k = o.k WHERE quota = 1
SELECT count(*) FROM (SELECT k FROM pets EXCEPT SELECT age FROM pets) u JOIN owners o ON u.k = o.k WHERE quota = 1
SELECT p.id FROM (SELECT id, k FROM pets ORDER BY id LIMIT 90) p JOIN owners o ON p.k = o.k WHERE quota = 1
SELECT place FROM (SELECT k, rank() OVER (ORDER BY id) AS place FROM pets) p JOIN owners o ON p.k = o.k WHERE quota = 1
SELECT o.id, n FROM owners o JOIN (SELECT k, count(*) AS n FROM pets GROUP BY k) c ON c.k = o.k WHERE quota = 1
WITH c AS (SELECT k, count(*) AS n FROM pets GROUP BY k) SELECT o.id, n, (SELECT sum(n) FROM c) FROM owners o JOIN c ON c.k = o.k WHERE quota = 1
SELECT o.id, n FROM owners o JOIN (SELECT age, count(*) AS n FROM pets GROUP BY age) c ON c.n = o.k WHERE quota < 3
SELECT o.id, n FROM owners o JOIN (SELECT k, count(*) AS n FROM pets GROUP BY ROLLUP (k)) c ON c.k = o.k WHERE quota = 1
SELECT town, sum(n) FROM (SELECT p.town, age, count(*) AS n FROM pets p JOIN owners o ON p.k = o.k WHERE quota < 3 GROUP BY 1, 2) c GROUP BY ROLLUP (town)
SELECT town, count(*), sum(fee) FROM pets WHERE k BETWEEN -2 AND 5 AND k <> 3 GROUP BY town
SELECT p.id FROM pets p JOIN owners o ON p.k = o.k WHERE o.id IN (3, 5)
WITH c AS (SELECT k, count(*) AS n FROM pets GROUP BY k) SELECT * FROM c a, c b WHERE a.k = 2 AND b.k BETWEEN 6 AND 8
WITH c AS (SELECT k, count(*) AS n FROM pets GROUP BY k) SELECT * FROM c a, c b WHERE a.k = 2 AND b.n > 4
SELECT * FROM owners o LEFT JOIN (SELECT q.k, count(*) FROM pets p LEFT JOIN pets q ON q.id = p.age GROUP BY 1) c ON c.k = o.k AND c.k > 9
