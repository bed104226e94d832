"""Checks a built manual: `python -m tests.built_manual out/site` names the pages that show an include unrendered."""

import html
import re
import sys
from pathlib import Path

# The marks of a snippet, however a formatter has spaced them, and of an entry of the API reference.
UNRENDERED = re.compile(r"-+\s*8\s*<\s*-+|^::: ", re.MULTILINE)


def pages_with_unrendered_includes(site):
    pages = sorted(Path(site).rglob("*.html"))
    assert pages, f"{site} holds no pages"
    return [page for page in pages if UNRENDERED.search(shown_text(page))]


def shown_text(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page.read_text(encoding="utf-8")))


if __name__ == "__main__":
    sys.exit("\n".join(f"unrendered include in {page}" for page in pages_with_unrendered_includes(sys.argv[1])) or 0)
