"""Self-contained HTML pages. Any plain string is escaped; only `Html` goes in as it is.

page("Scan 1", tag("h1", name), table(["metabolite", "mM"], rows), figure_html(figure))
"""

from __future__ import annotations

import json
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrs_cli.plotting.labels import printable, rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VOID = frozenset({"br", "hr", "img", "input", "meta"})
# Nothing on a page may reach the network, whatever it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


class Html(str):
    """Markup that is already safe."""


def join(*children: Any) -> Html:
    """Text, numbers, markup and lists of them, one after another. None is left out."""
    pieces = []
    for child in children:
        if isinstance(child, Html):
            pieces.append(child)
        elif isinstance(child, Iterable) and not isinstance(child, str):
            pieces.append(join(*child))
        elif child is not None:
            pieces.append(Html(escape(printable(child))))
    return Html("".join(pieces))


def tag(element: str, /, *children: Any, **attributes: Any) -> Html:
    """tag("td", 3, class_="number", data_scan=name). False and None drop an attribute."""
    opening = element + "".join(
        f' {name.rstrip("_").replace("_", "-")}="{"" if value is True else join(str(value))}"'
        for name, value in attributes.items()
        if value is not None and value is not False
    )
    return Html(f"<{opening}>" + ("" if element in _VOID else f"{join(*children)}</{element}>"))


def table(
    columns: Sequence[str], rows: Iterable[Mapping[str, Any] | Sequence[Any]], **attributes: Any
) -> Html:
    """Rows are mappings by column, or cells in order. Floats are rounded to three digits."""
    cells = [
        [row.get(name) for name in columns] if isinstance(row, Mapping) else row for row in rows
    ]
    kinds = [
        "number" if any(isinstance(row[at], int | float) for row in cells) else None
        for at in range(len(columns))
    ]

    def line(element: str, values: Sequence[Any]) -> Html:
        shown = (value if isinstance(value, Html) else rounded(value) for value in values)
        pairs = zip(shown, kinds, strict=True)
        return tag("tr", (tag(element, value, class_=kind) for value, kind in pairs))

    body = tag("tbody", (line("td", row) for row in cells))
    return tag("table", tag("thead", line("th", columns)), body, **attributes)


def data_uri(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{b64encode(content).decode()}"


def figure_html(figure: Figure, description: str = "", format: str = "svg") -> Html:
    """A matplotlib figure as an image in the page. Use "png" for one with very many points."""
    from mrs_cli.plotting.style import figure_bytes

    media_type = "image/svg+xml" if format == "svg" else "image/png"
    source = data_uri(figure_bytes(figure, format), media_type)
    return tag("img", src=source, alt=description, width=round(120 * figure.get_figwidth()))


def asset(name: str) -> str:
    """The text of a file in plotting/assets/."""
    return (Path(__file__).parent / "assets" / name).read_text("utf-8")


def page(
    title: str,
    *body: Any,
    styles: Sequence[str] = (),
    scripts: Sequence[str] = (),
    data: Any = None,
) -> str:
    """A whole page. `styles` and `scripts` name assets, which find `data` as JSON in #data."""
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        [tag("style", Html("\n" + asset(name))) for name in ("page.css", *styles)],
    ]
    tail = [tag("script", Html("\n" + asset(name))) for name in scripts]
    if data is not None:
        text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        tail.insert(0, tag("script", Html(text), type="application/json", id="data"))
    return (
        f"<!DOCTYPE html>\n{tag('html', tag('head', head), tag('body', body, tail), lang='en')}\n"
    )
