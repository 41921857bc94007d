"""Builds an HTML page as a tree, so that every name and unit in it is escaped as text."""

import base64
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

type Content = Element | str

# The browser itself refuses any request, so the page reads the same with and without a network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white; max-width: 1180px; margin: 0 auto;
  padding: 1.5rem; }
h1 { font-size: 1.7rem; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.25rem; margin: 2rem 0 .7rem; border-bottom: 2px solid #1f5fa8; }
h2, h2 + .note, caption { break-after: avoid; }
p, li { max-width: 60rem; overflow-wrap: anywhere; }
p { margin: .5rem 0; }
a { color: #1f5fa8; }
nav a { margin-right: 1rem; display: inline-block; }
.note, small { color: #566070; font-size: .87rem; }
small { display: block; }
.lead { font-size: 1.08rem; max-width: none; }
.warning { background: #fff4e0; border-left: 4px solid #e08214; padding: .4rem .8rem; }
.table { overflow-x: auto; margin: .7rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #d9dee5; text-align: left; vertical-align: top; }
th { background: #f1f4f8; font-weight: 600; }
.numbers :is(td, th):not(:first-child) { text-align: right; }
.numbers td:not(:first-child) { white-space: nowrap; }
.keys table { width: 100%; table-layout: fixed; font-size: .87rem; overflow-wrap: anywhere; }
.keys td:first-child { width: 52%; }
.columns { columns: 2 420px; column-gap: 2rem; }
.columns .table { break-inside: avoid; margin: 0; padding: .5rem 0; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 480px), 1fr)); gap: .5rem 1.5rem;
  align-items: start; }
figure { margin: 0; }
figure, tr { break-inside: avoid; }
figure :is(img, svg) { display: block; width: 100%; height: auto; }
figcaption { text-align: center; font-size: .95rem; margin-top: .6rem; }
svg path { fill: none; stroke-linejoin: round; }
.slider { position: sticky; top: 0; z-index: 1; display: flex; gap: 1rem; align-items: center; padding: .5rem 1rem;
  background: #f1f4f8; }
.slider input { flex: 1; min-width: 0; }
.slider output { min-width: 8rem; font-weight: 600; }
@page { margin: 15mm; }
@media print {
  body { font-size: 10pt; padding: 0; print-color-adjust: exact; }
  nav, .slider { display: none; }
  .table { overflow: visible; }
  .grid { display: block; }
  .grid figure { width: 135mm; margin: 0 auto 3mm; }
  .columns { columns: 2; }
  table { font-size: 8.5pt; }
  .keys table { font-size: 7pt; }
  .keys td { padding: .1rem .2rem; }
  .keys td:first-child { width: 62%; }
}
"""
_SCRIPT = """
const slider = document.getElementById("time");
function show() {
  for (const part of document.querySelectorAll("[data-frame]")) {
    part.style.display = part.dataset.frame === slider.value ? "" : "none";
  }
  slider.setAttribute("aria-valuetext", document.querySelector("output").innerText);
}
if (slider) {
  slider.addEventListener("input", show);
  show();
}
"""


def tag(name: str, /, *children: Content, **attributes: object) -> Element:
    """An element. In an attribute's name, a last underscore is dropped and the others become hyphens."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): str(value) for key, value in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + child
        else:
            element.text = (element.text or "") + child
    return element


def table(
    header: Sequence[str], rows: Iterable[Sequence[Content]], caption: str = "", kind: str = "numbers"
) -> Element:
    """A table. Its kind is "numbers", "words", or "keys" for a case's entries."""
    parts = [tag("caption", caption)] if caption else []
    if header:
        parts.append(tag("thead", tag("tr", *(tag("th", name) for name in header))))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", *parts, body), class_=f"table {kind}")


def note(text: str) -> Element:
    """A paragraph in small print."""
    return tag("p", text, class_="note")


def embedded(png: bytes) -> str:
    """A picture as an address that holds it."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def document(title: str, body: Iterable[Element]) -> bytes:
    """The whole page."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", _STYLE),
    )
    page = tag("html", head, tag("body", *body, tag("script", _SCRIPT)), lang="en")
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n".encode(errors="replace")
