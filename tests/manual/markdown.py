"""The manual's pages, as GitHub reads them."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = sorted(str(path.relative_to(ROOT)) for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")))


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int
    prints: str | None
    """The `text` block that follows it at once."""
    is_reply: bool
    """Whether it is a `json` block that follows an `sh` block at once."""


def blocks(text):
    tokens = _parse(text)
    return [
        Block(token.info, token.content, token.map[0] + 1, _output(after), _is_reply(before, token))
        for before, token, after in zip([None, *tokens[:-1]], tokens, [*tokens[1:], None], strict=True)
        if token.type == "fence"
    ]


def links(text):
    inline = [child for token in _parse(text) for child in token.children or ()]
    return [
        each.attrs.get("href") or each.attrs["src"] for each in inline if each.type in ("link_open", "image")
    ]


def anchors(text):
    tokens, seen, found = _parse(text), Counter(), set()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            words = "".join(child.content for child in heading.children).lower()
            slug = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
            found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return found


def _parse(text):
    return MarkdownIt("commonmark").enable("table").parse(text)


def _is_reply(before, token):
    return token.info == "json" and before is not None and before.info == "sh"


def _output(token):
    return token.content if token and token.type == "fence" and token.info == "text" else None
