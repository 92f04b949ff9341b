"""What a user does and sees, by the names that a screen reader would give."""

import json
from pathlib import Path
from urllib.parse import quote, urlencode

from playwright.sync_api import expect

from tests.support.client import WAIT, ok, unique

AXE = Path(__file__).parents[2] / "web/node_modules/axe-core/axe.min.js"


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def link(scope, name):
    return scope.get_by_role("link", name=name, exact=True)


def labelled(scope, label):
    """The whole label must match: a part may be in the name of a key or a table that another test made."""
    return scope.get_by_label(label, exact=True)


def choose(page, menu, item):
    button(page, menu).click()
    button(page.get_by_role("dialog", name=menu), item).click()


def upload(page, name, content):
    page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "", "buffer": content})


def new_cube(api, table, dimensions, measures, **more):
    name, spec = unique("c"), {"from": table, "dimensions": dimensions, "measures": measures, **more}
    assert ok(api.put(f"/v1/cubes/{name}", json=spec, params=WAIT))["state"] == "succeeded"
    return name


def explorer(cube, where=None, **view):
    parameters = {"view": "table", **view, **({"where": json.dumps(where)} if where else {})}
    return f"/cubes/{quote(cube, safe='')}?{urlencode(parameters, doseq=True)}"


def expect_rows(page, rows):
    """Each is a label and then its figures. A cell with no data has no text."""
    cells = page.get_by_role("grid").locator("[role=rowheader], [role=gridcell]")
    expect(cells).to_have_text([str(text) for row in rows for text in row])


def serious_violations(page, rules=None):
    """By all of axe's rules, or by these."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text())
    options = {"resultTypes": ["violations"], **({"runOnly": rules} if rules else {})}
    found = page.evaluate("options => axe.run(options).then(results => results.violations)", options)
    return [
        (each["id"], node["html"], node["failureSummary"])
        for each in found
        if each["impact"] in ("serious", "critical")
        for node in each["nodes"][:2]
    ]
