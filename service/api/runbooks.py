"""Serves the runbooks. They hold no data, so they need no token."""

import re
from functools import cache
from pathlib import Path

from fastapi import APIRouter, Response
from markdown_it import MarkdownIt

from ..console.assets import digest

router = APIRouter(include_in_schema=False)

_STYLE = (
    ":root{color-scheme:light dark}"
    "body{font:16px/1.5 system-ui,sans-serif;max-width:50rem;margin:2rem auto;padding:0 1rem}"
    "h2{margin-top:2.5rem}h2:target{text-decoration:underline}pre{overflow-x:auto}"
    "td,th{border-top:1px solid #8886;padding:.25rem .5rem;text-align:left}"
)
_POLICY = f"default-src 'none'; style-src {digest(_STYLE)}; frame-ancestors 'none'"


@router.get("/runbooks")
def get_runbooks() -> Response:
    return Response(_page(), media_type="text/html", headers={"content-security-policy": _POLICY})


@cache
def _page() -> str:
    # A wheel has its own copy, and a checkout has the manual.
    packaged = Path(__file__).with_name("runbooks.md")
    source = packaged if packaged.exists() else Path(__file__).parents[2] / "docs/runbooks.md"
    text = source.read_text(encoding="utf-8")
    body = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
    body = re.sub(r"<h2>(\w+)</h2>", lambda h: f'<h2 id="{h[1].lower()}">{h[1]}</h2>', body)
    # The manual's other pages are not served, so links to them become plain text.
    body = re.sub(r'<a href="(?!#|https://)[^"]*">(.*?)</a>', r"\1", body, flags=re.DOTALL)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>gridlasso runbooks</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>{body}</html>'
    )
