SELECT url, country,
  count(*) AS events,
  count(DISTINCT user_id) AS users,
  avg(latency_ms) AS latency
FROM clicks
GROUP BY ROLLUP (url, country)
