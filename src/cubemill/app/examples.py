"""The examples on the OpenAPI page. They work in the order that the page lists them, on an empty server."""

from fastapi.openapi.models import Example

TABLE = "sales"
BATCH = "2025-03"
CUBE = "sales"
VIEW = "tea-by-region"

CSV = """day,region,product,customer,amount
2025-03-01,North,tea,17,4.50
2025-03-01,North,coffee,23,3.20
2025-03-02,South,tea,17,9.00
2025-03-02,South,coffee,41,6.40
"""

TABLE_SETTINGS = {
    "settings": Example(
        summary="Read money exactly, and keep each customer's rows together",
        value={"types": {"amount": "DECIMAL(12,2)"}, "partition_by": ["customer"], "sort_by": ["day"]},
    )
}

TABLE_PATCHES = {
    "expect": Example(
        summary="Refuse empty batches, and keep the other settings", value={"expect": {"min_rows": 1}}
    )
}

REQUESTS = {
    "sql": Example(
        summary="SQL",
        value={
            "sql": "SELECT region, product, count(*) AS orders, sum(amount) AS revenue "
            "FROM sales GROUP BY CUBE (region, product)"
        },
    ),
    "spec": Example(
        summary="A spec, with a hierarchy",
        value={
            "from": TABLE,
            "dimensions": [
                "region",
                "product",
                {"name": "date", "levels": [{"name": "month", "sql": "month(day)"}, "day"]},
            ],
            "measures": {"orders": "count(*)", "revenue": "sum(amount)"},
        },
    ),
}

SLICES = {
    "filtered": Example(
        summary="Revenue from tea, by region",
        value={"by": ["region"], "where": {"product": ["tea"]}, "measures": ["revenue"]},
    )
}

ROWS = {
    "cell": Example(
        summary="The sales of tea in the North, the largest first",
        value={
            "where": {"region": "North", "product": "tea"},
            "order": [{"name": "amount", "descending": True}],
        },
    )
}

VIEWS = {
    "filtered": Example(
        summary="Revenue from tea, by region", value={"cube": CUBE, "slice": SLICES["filtered"]["value"]}
    )
}

REFRESHES = {"full": Example(summary="Rebuild", value={"full": True})}

WORKBOOKS = {
    "shares": Example(
        summary="Percentages, with a note",
        value={
            "columns": [{"label": "Region"}, {"label": "Share", "format": "0.0%"}],
            "rows": [["North", 0.25], ["South", 0.75]],
            "notes": ["March 2025"],
        },
    )
}
