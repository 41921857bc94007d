"""report.html: a run's answer, maps and records in one file that needs no network."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ..runtime.machine import atomic_write
from .findings import accuracy, answer, cautions
from .gallery import Gallery, Picture
from .labels import amount
from .page import document, embedded, note, tag
from .records import budgets, provenance
from .slider import maps_over_time

_SENSITIVITY = (
    "A bar is the share of a quantity's variance that would go, on average, if the parameter were known: its "
    "first-order Sobol index. The rest comes from interactions, random fields and noise."
)


def write_report(gallery: Gallery, drawn: Sequence[Picture], failures: Sequence[str]) -> None:
    """Write the page, with the pictures that are `drawn` and a warning for each of the `failures`."""
    summary, title = gallery.summary, gallery.folder.resolve().name
    warnings = cautions(summary, failures)

    def pictures(*topics: str) -> list[Element]:
        chosen = [picture for topic in topics for picture in drawn if picture.topic == topic]
        images = [tag("img", src=embedded((gallery.folder / one.file).read_bytes()), alt=one.caption) for one in chosen]
        return [tag("div", *(tag("figure", image) for image in images), class_="grid")] if images else []

    drivers = pictures("sensitivity")
    sections = {
        "Answer": answer(gallery),
        "Warnings and errors": accuracy(summary, warnings),
        "Maps": [*maps_over_time(gallery), *pictures("times", "peak_mean", "arrival", "flow")],
        "Curves": pictures("curves"),
        "Distributions": pictures("quantities"),
        "Sensitivities": [note(_SENSITIVITY), *drivers] if drivers else [],
        "Budgets": budgets(summary),
        "Case and versions": provenance(summary),
    }
    anchors = {heading: heading.split()[0].lower() for heading, parts in sections.items() if parts}
    header = [tag("h1", title), note(_outline(gallery))]
    header.append(tag("nav", *(tag("a", heading, href=f"#{anchor}") for heading, anchor in anchors.items())))
    if warnings:
        link = tag("a", f"{len(warnings)} warning(s)", href="#warnings")
        header.append(tag("p", "Read the ", link, " before you rely on these results.", class_="warning"))
    body = [tag("section", tag("h2", heading), *sections[heading], id=anchor) for heading, anchor in anchors.items()]
    with atomic_write(gallery.folder / "report.html") as file:
        file.write(document(title, [tag("header", *header), *body]))


def _outline(gallery: Gallery) -> str:
    summary, time = gallery.summary, gallery.summary["case"]["time"]
    levels = f" over {len(summary['levels'])} level(s), with the finest" if "levels" in summary else ""
    return (
        f"{summary['samples']['completed']:,} sample(s){levels} on a {gallery.points.shape[1]}D mesh of "
        f"{len(gallery.points):,} nodes, in {time['steps']:,} steps to t = {amount(time['end'], gallery.units.time)}. "
        f"Made by sros-dolfinx {summary['versions']['sros-dolfinx']}."
    )
