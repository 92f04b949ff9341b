SELECT y, mo, d, h, mi, s, sum(v) AS v
FROM (SELECT depth, v,
        CASE WHEN depth >= 1 THEN y END AS y, CASE WHEN depth >= 2 THEN mo END AS mo,
        CASE WHEN depth >= 3 THEN d END AS d, CASE WHEN depth >= 4 THEN h END AS h,
        CASE WHEN depth >= 5 THEN mi END AS mi, CASE WHEN depth >= 6 THEN s END AS s
      FROM calls CROSS JOIN levels) AS emitted
GROUP BY depth, y, mo, d, h, mi, s
