SELECT date_trunc('month', ts)::DATE AS month, ts::DATE AS day, country, device, channel,
  count(*) AS events,
  sum(revenue) AS takings,
  count(DISTINCT user_id) AS users,
  count(DISTINCT session_id) AS sessions,
  median(latency_ms) AS p50,
  quantile_cont(latency_ms, 0.95) AS p95
FROM clicks
GROUP BY ROLLUP (month, day), CUBE (country, device, channel)
