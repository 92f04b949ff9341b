SELECT country, device, browser, channel, event, month(ts) AS month,
  count(DISTINCT user_id) AS users
FROM clicks
GROUP BY CUBE (country, device, browser, channel, event, month)
