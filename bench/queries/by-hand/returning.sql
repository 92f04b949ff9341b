-- The last month is left out: it ends early, and would be compared with only as much of the month before.
WITH monthly AS MATERIALIZED (
  SELECT user_id, channel, date_trunc('month', ts)::DATE AS month FROM clicks WHERE ts < TIMESTAMP '{last_month}' GROUP BY ALL
)
SELECT month, channel, count(*) AS loyal
FROM monthly AS later SEMI JOIN monthly AS earlier
  ON earlier.user_id = later.user_id AND earlier.channel IS NOT DISTINCT FROM later.channel
  AND earlier.month = later.month - INTERVAL 1 MONTH
GROUP BY month, channel
