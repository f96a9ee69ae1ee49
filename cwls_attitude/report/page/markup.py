"""Elements of a page. ElementTree escapes all text, so a user's name cannot become markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

Child = Element | str


def tag(name: str, /, *children: Child, **attributes: object) -> Element:
    """Return an element. In an attribute's name, `_` stands for `-`, and is dropped at the end."""
    named = {key.rstrip("_").replace("_", "-"): str(each) for key, each in attributes.items()}
    element = Element(name, {key: _printable(each) for key, each in named.items()})
    for child in children:
        if not isinstance(child, str):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + _printable(child)
        else:
            element.text = (element.text or "") + _printable(child)
    return element


def table(header: Sequence[str], rows: Iterable[Sequence[Child]], kind: str = "") -> Element:
    """Return a table that scrolls by itself where the window is too narrow."""
    head = tag("thead", tag("tr", *(tag("th", each) for each in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", each) for each in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll")


def note(text: str) -> Element:
    """Return a paragraph in small print."""
    return tag("p", text, class_="note")


def legend(entries: Iterable[tuple[str, str]]) -> Element:
    """Return a row of colours, each with its meaning."""
    keys = (tag("span", tag("i", style=f"background:{c}"), text) for c, text in entries)
    return tag("p", *keys, class_="legend")


def figure(value: float | None, decimals: int = 0, factor: float = 1.0) -> str:
    """Return a number for a table's cell, or a dash if it is unknown."""
    return "\N{EN DASH}" if value is None else f"{value * factor:.{decimals}f}"


def _printable(text: str) -> str:
    """A file's name may hold control characters, or bytes that are no UTF-8."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)
