-- Joining each day to the 28 before it would be far slower. So a user's day stands for the days until their
-- next one, 28 at most, and only the counts of such stretches are joined to the calendar.
WITH stretches AS (
  SELECT day, least(28, lead(day) OVER (PARTITION BY user_id ORDER BY day) - day) AS length, user_id IS NOT NULL AS is_user
  FROM (SELECT user_id, ts::DATE AS day FROM clicks WHERE ts IS NOT NULL GROUP BY ALL)
), counted AS MATERIALIZED (
  SELECT day AS opens, day + length::INTEGER AS closes, count_if(is_user) AS users FROM stretches GROUP BY ALL
)
SELECT day, sum(users) AS active
FROM (SELECT DISTINCT opens AS day FROM counted) JOIN counted ON opens <= day AND day < closes
GROUP BY day
