"""Stale figures and late tables are marked where they are shown."""

import pyarrow as pa
from playwright.sync_api import expect


def test_stale_figures_and_a_late_table_are_marked(page, api):
    table = api.new_table(pa.table({"shop": ["Oslo"], "code": ["1"]}))
    cube = api.new_cube(f"SELECT shop, sum(code::INT) AS total FROM {table} GROUP BY shop")
    api.put_batch(table, "tuesday", pa.table({"shop": ["Lund"], "code": ["many"]}))
    api.configure(table, expect={"every": "1s"})
    page.goto(f"/cubes/{cube}")
    expect(page.locator(".notice", has_text="These figures are stale")).to_contain_text("batch 'tuesday'")
    expect(page.locator(".provenance")).to_contain_text("Stale")

    page.goto("/tables")
    expect(page.get_by_role("row").filter(has_text=table)).to_contain_text("Late")
    page.get_by_role("link", name=table).click()
    expect(page.get_by_text("This table is late")).to_be_visible()
