WITH totals AS MATERIALIZED (
    SELECT experiment, variant,
        coalesce(sum(dwell) FILTER (v.day >= a.day), 0)::DOUBLE AS total,
        coalesce(sum(dwell) FILTER (v.day >= a.day - 3 AND v.day < a.day), 0)::DOUBLE AS x
    FROM assignments a LEFT JOIN (FROM views WHERE device = $metric) v USING (member_id)
    WHERE variant IS NOT NULL AND member_id IS NOT NULL
    GROUP BY experiment, variant, member_id),
caps AS (SELECT experiment, quantile_cont(total, 0.999) AS cap FROM totals GROUP BY ALL),
capped AS (SELECT experiment, variant, least(total, cap) AS y, x FROM totals JOIN caps USING (experiment)),
slopes AS (SELECT experiment, regr_slope(y, x) AS slope, avg(x) AS centre FROM capped GROUP BY ALL)
SELECT experiment, variant, count(*), avg(y - slope * (x - centre)), var_samp(y - slope * x)
FROM capped JOIN slopes USING (experiment)
GROUP BY ALL
