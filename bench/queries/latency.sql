SELECT date_trunc('month', ts)::DATE AS month, ts::DATE AS day, country, device, channel,
  max(latency_ms) AS slowest,
  sum(latency_ms) AS waited,
  count(DISTINCT user_id) AS users,
  median(latency_ms) AS p50
FROM clicks
GROUP BY ROLLUP (month, day), CUBE (country, device, channel)
