SELECT country, state, city, category, topic, site, advertiser, language, os, format, slot, gender, age, network,
  count(*) AS n, sum(clicks) AS clicks,
  grouping(country, state, city, category, topic, site, advertiser, language, os, format, slot, gender, age,
    network) AS cuboid
FROM ads
GROUP BY ROLLUP (country, state, city), ROLLUP (category, topic),
  CUBE (site, advertiser, language, os, format, slot, gender, age, network)
