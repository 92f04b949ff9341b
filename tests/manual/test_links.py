from urllib.parse import unquote, urlsplit

import pytest

from tests.manual.markdown import PAGES, ROOT, anchors, links


def local_links(page):
    for link in links(page.read_text()):
        parts = urlsplit(link)
        if not parts.scheme:
            target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
            yield link, target, unquote(parts.fragment)


def broken_links(page):
    return [
        link
        for link, target, anchor in local_links(page)
        if not target.exists() or (anchor and anchor not in anchors(target.read_text()))
    ]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_resolves(page):
    assert broken_links(ROOT / page) == []


def test_the_readme_lists_every_page():
    listed = {target for _, target, _ in local_links(ROOT / "README.md")}

    assert [page for page in PAGES if page != "README.md" and (ROOT / page).resolve() not in listed] == []


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# Use `run`, twice\n# Use `run`, twice\n```sh\n# A comment\n```\n")
    good = ["#here", "other.md", "other.md#use-run-twice", "other.md#use-run-twice-1"]
    bad = ["#there", "gone.md", "other.md#a-comment"]
    page = tmp_path / "page.md"
    page.write_text(
        "# Here\n|In a table|\n|-|\n" + "".join(f"|[a]({each})|\n" for each in good + bad) + "\n![a](a.png)"
    )

    assert broken_links(page) == [*bad, "a.png"]
