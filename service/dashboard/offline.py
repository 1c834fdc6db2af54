"""A report as one page that needs no server: the dashboard's own scripts and styles, inlined."""

import base64
import html
import json
import posixpath
import re
from pathlib import Path

from promise.contract.reports import Report

_STATIC = Path(__file__).parent / "static"
_STYLES = ("base", "content", "controls", "tables", "charts", "report")
_ENTRY = "report/offline.js"
_IMPORTED = re.compile(r'(?<= from ")\.[^"]+(?=";)')
_POLICY = "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'"

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{title}</title>
<style>{styles}</style>
<script type="importmap">{modules}</script>
<script type="application/json" id="report">{report}</script>
<script type="module">import "{entry}";</script>
</head>
<body>
<main>
<header class="heading"><h1>{title}</h1></header>
<noscript><pre>{text}</pre></noscript>
</main>
</body>
</html>
"""


def report_page(report: Report, title: str, text: str) -> str:
    """`text` is shown where scripts do not run, as in a mail program's preview."""
    modules: dict[str, str] = {}
    _gather(_ENTRY, modules)
    return _PAGE.format(
        policy=_POLICY,
        title=html.escape(title),
        styles="".join((_STATIC / "styles" / f"{name}.css").read_text("utf-8") for name in _STYLES),
        modules=json.dumps({"imports": modules}),
        report=report.model_dump_json().replace("<", "\\u003c"),
        entry=_ENTRY,
        text=html.escape(text),
    )


def _gather(name: str, modules: dict[str, str]) -> None:
    """Add a module and all that it imports, as data URLs that name each other by their paths."""

    def path_of(found: re.Match[str]) -> str:
        imported = posixpath.normpath(posixpath.join(posixpath.dirname(name), found[0]))
        if imported not in modules:
            _gather(imported, modules)
        return imported

    source = _IMPORTED.sub(path_of, (_STATIC / name).read_text("utf-8"))
    modules[name] = f"data:text/javascript;base64,{base64.b64encode(source.encode()).decode()}"
