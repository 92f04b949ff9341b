"""The demo's cube and its saved views."""

from typing import Any

CUBE = "flights"

_COUNT = "#,##0"

SPEC = {
    "from": "flights",
    "joins": [
        {"table": "airlines", "on": {"carrier": "carrier"}, "type": "left", "relationship": "many_to_one"},
        {"table": "planes", "on": {"tailnum": "tailnum"}, "type": "left", "relationship": "many_to_one"},
    ],
    "time": {"column": "time_hour", "zone": "America/New_York"},
    "dimensions": [
        {"name": "origin", "label": "Origin"},
        {"name": "dest", "label": "Destination"},
        {"name": "airline", "sql": "airlines.name", "label": "Airline"},
        {"name": "manufacturer", "sql": "planes.manufacturer", "label": "Manufacturer"},
    ],
    "measures": {
        "flights": {"sql": "count(*)", "label": "Flights", "format": _COUNT},
        "cancelled": {
            "sql": "count(*) FILTER (WHERE dep_time IS NULL)",
            "label": "Cancelled",
            "format": _COUNT,
        },
        "miles": {"sql": "sum(distance)", "label": "Miles", "format": _COUNT},
        "planes": {"sql": "count(DISTINCT flights.tailnum)", "label": "Planes", "format": _COUNT},
        "mean_delay": {
            "sql": "round(avg(dep_delay), 1)",
            "label": "Mean delay",
            "description": "Minutes from the scheduled departure to the real one.",
            "format": '0.0 "min"',
        },
        "median_delay": {"sql": "median(dep_delay)", "label": "Median delay", "format": '0.0 "min"'},
        "active_planes": {
            "of": "planes",
            "rolling": "28 days",
            "label": "Active planes",
            "description": "Those that left New York in the 28 days up to the period's last.",
            "format": _COUNT,
        },
        "flights_before": {
            "of": "flights",
            "shift": "1 month",
            "label": "Flights a month before",
            "format": _COUNT,
        },
        "growth": {
            "sql": "count(*) / nullif(flights_before, 0) - 1",
            "label": "Change in flights",
            "description": "Against the same period, a month before.",
            "format": "+0.0%;-0.0%;0.0%",
        },
    },
}

VIEWS: dict[str, dict[str, Any]] = {
    "monthly-report": {
        "slice": {
            "by": ["month"],
            "measures": ["flights", "flights_before", "growth", "planes", "median_delay"],
        },
        "display": {},
    },
    "active-planes": {
        "slice": {"by": ["day", "origin"], "measures": ["active_planes"]},
        "display": {"search": "view=lines&row=day&column=origin&measure=active_planes"},
    },
    "why-september-had-fewer-flights": {
        "slice": {"by": ["month"], "measures": ["flights"]},
        "display": {
            "search": "view=lines&row=month&measure=flights&explain=flights"
            '&between=["2013-08-01","2013-09-01"]'
        },
    },
}
