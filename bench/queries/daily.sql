SELECT ts::DATE AS day, channel,
  count(DISTINCT user_id) AS users,
  count(DISTINCT user_id) FILTER (WHERE revenue > 0) AS buyers,
  sum(revenue) AS takings
FROM clicks
GROUP BY day, channel
