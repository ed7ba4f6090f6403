"""What a stored report cannot say of itself: its vintage, its status, and its place among the other reports.

A run that changes nothing must add no vintage, so a stored page holds only a mark where these belong.
"""

import html
import re
from collections.abc import Iterator

from imputation_pipeline.project import Project
from imputation_pipeline.storage.vintage import Vintage

INDEX = "index.html"
_MARK = re.compile(rb"<!--stamp ?([0-9-]*)-->")
_INDEX = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Reports</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 1040px; margin: 0 auto; padding: 18px 20px; }}
h1 {{ font-size: 25px; margin: 0; }}
a {{ color: #0072B2; }}
table {{ border-collapse: collapse; width: 100%; }}
th, td {{ padding: 8px 12px; text-align: left; vertical-align: top; border-bottom: 1px solid #e2e7ec; }}
th {{ background: #f1f5f9; }}
</style>
</head>
<body>
<h1>Reports</h1>
<p>{stamp}</p>
<table>
<thead><tr><th>Report</th><th>State</th></tr></thead>
<tbody>
{rows}
</tbody>
</table>
</body>
</html>
"""


def stamped(page: bytes, vintage: Vintage, domain: str) -> bytes:
    """The page as it is written to `output/reports`."""

    def stamp(mark: re.Match[bytes]) -> bytes:
        month, words = mark[1].decode(), _published(vintage)
        if month:
            words += (
                f" The figures of {month} are {'final' if month in vintage.frozen.get(domain, {}) else 'provisional'}."
            )
        warning = '<p class="warning">This report is older than its tables. Run the project again.</p>'
        return f"<p>{words}</p>{warning if _is_outdated(vintage, domain) else ''}".encode()

    return _MARK.sub(stamp, page, count=1)


def index(project: Project, vintage: Vintage) -> bytes:
    """A page that links every report, with its state, and every release."""
    rows = (
        f'<tr><td><a href="{html.escape(link)}">{title}</a></td><td>{state}</td></tr>'
        for link, title, state in _entries(project, vintage)
    )
    return _INDEX.format(stamp=_published(vintage), rows="\n".join(rows)).encode()


def _entries(project: Project, vintage: Vintage) -> Iterator[tuple[str, str, str]]:
    """Each page's link, and its title and state as HTML."""
    for path in sorted(project.reports.glob("*.html"), key=lambda path: (path.stem != "hotels", path.name)):
        if path.name != INDEX:
            title, state = _head(path.read_bytes())
            if f"{path.stem}.report" not in vintage.tables:
                state = "Made on request, and not renewed by runs."
            elif _is_outdated(vintage, path.stem):
                state = "Out of date: its tables have changed since it was made."
            yield path.name, title or html.escape(path.stem), state or "Done."
    for path in sorted(project.releases.glob("*/release.html"), reverse=True):
        yield f"../releases/{path.parent.name}/{path.name}", _head(path.read_bytes())[0], "Released."


def _head(page: bytes) -> tuple[str, str]:
    """The title and the state that a page gives itself. They are escaped already, and hold no tag."""
    text = page[:5000].decode(errors="replace")
    title, state = (re.search(form, text) for form in ("<title>([^<]*)<", '<meta name="state" content="([^"<]*)"'))
    return title[1] if title else "", state[1] if state else ""


def _published(vintage: Vintage) -> str:
    return f"Vintage {vintage.number}, published on {vintage.published[:10]} at {vintage.published[11:16]} UTC."


def _is_outdated(vintage: Vintage, domain: str) -> bool:
    return any(mark.table == f"{domain}.report" for mark in vintage.outdated)
