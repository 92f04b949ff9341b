SELECT country, industry, seniority, plan, page, device, browser, channel, sum(n) AS members
FROM (SELECT * EXCLUDE (member_id), count(member_id) AS n
      FROM (SELECT member_id, country, industry, seniority, plan, page, device, browser, channel,
              grouping(page, device, browser, channel) AS context
            FROM events
            GROUP BY member_id, country, industry, seniority, plan, CUBE (page, device, browser, channel))
      GROUP BY ALL)
GROUP BY context, page, device, browser, channel, CUBE (country, industry, seniority, plan)
