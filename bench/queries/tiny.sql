SELECT country, plan, device, count(*) AS n, sum(dwell) AS dwell
FROM tiny GROUP BY CUBE (country, plan, device)
