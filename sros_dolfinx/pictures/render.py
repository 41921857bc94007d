"""Writes a folder's pictures and report: `python -m sros_dolfinx.pictures.render FOLDER`."""

import sys
from pathlib import Path

import matplotlib

from ..runtime.figure_names import FIGURE
from .charts import save
from .gallery import Gallery
from .report import write_report


def render(folder: Path) -> list[str]:
    """Replace the pictures and the report. One picture's failure does not stop the others: the causes are returned."""
    gallery = Gallery(folder)
    (folder / "report.html").unlink(missing_ok=True)
    for file in list(folder.glob("figures/**/*.png")):
        if FIGURE.fullmatch(file.relative_to(folder).as_posix()):
            file.unlink()
    drawn, failures = [], []
    for picture in gallery.pictures():
        try:
            save(picture.draw(), folder / picture.file)
            drawn.append(picture)
        except Exception as error:
            failures.append(f"{picture.file}: {type(error).__name__}: {' '.join(str(error).split())}")
    write_report(gallery, drawn, failures)
    return failures


if __name__ == "__main__":
    matplotlib.rcdefaults()
    sys.exit("; ".join(render(Path(sys.argv[1]))[:3]) or 0)
