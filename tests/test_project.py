"""The docs say what the code does, and the layers keep their order."""

import re
import tomllib

import pytest
from support import ROOT, launch, run

import sros_dolfinx as sros
from sros_dolfinx.model.expressions.operations import FUNCTIONS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs/case-file.md").read_text()
MANUAL = "\n".join(page.read_text() for page in PAGES)
TABLES = {
    "`mesh`": [sros.Mesh(size=[1], cells=[1])],
    "`flow`": [sros.Flow(pressure={"xmin": 0})],
    "`transport`": [sros.Transport()],
    "`species`": [sros.Species()],
    "`reactions`": [sros.Reaction(rate=1, change={"a": 1})],
    "`noise`": [sros.Noise(), sros.Noise(covariance="matern", length=1)],
    "`time`": [sros.Time(end=1, steps=1)],
    "`ensemble`": [sros.Ensemble()],
    "`solver`": [sros.Solver()],
    "`output`": [sros.Output()],
    "`lognormal` and `gaussian`": [sros.LogNormal(length=1), sros.Gaussian(length=1)],
    "`file` and `array`": [sros.GridFile(file="k"), sros.MeshArray(array="k")],
}
GIVEN = {"rate", "change", "size", "cells", "pressure", "length", "end", "steps", "file", "array"}


@pytest.mark.parametrize("heading", TABLES)
def test_the_reference_has_every_key_and_its_default(heading):
    section = MANUAL.split(f"## {heading}\n")[1].split("\n#")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \| (?:`(.+?)` )?\|", section, re.M))
    assert rows.keys() == {key for table in TABLES[heading] for key in type(table).model_fields}
    defaults = {key: value for table in TABLES[heading][::-1] for key, value in table.entries().items()}
    stated = tomllib.loads("\n".join(f"{key} = {text}" for key, text in rows.items() if text))
    assert stated == {key: value for key, value in defaults.items() if key not in GIVEN}


def test_the_docs_list_every_table_function_and_export():
    assert all(f"## `{table}`" in MANUAL for table in sros.Case.model_fields)
    assert set(re.search(r"\| functions \| `(.*)`", REFERENCE)[1].split()) == set(FUNCTIONS)
    assert all(re.search(rf"`{name}\b", (ROOT / "docs/python.md").read_text()) for name in sros.__all__)
    assert all(getattr(sros, name).__doc__ for name in sros.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere_and_its_examples_run(page, tmp_path):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", name).lower().replace(" ", "-") for name in headings]
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        done = launch("-c", code, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    for code in re.findall(r"```toml\n(.*?)```", text, re.S):
        (tmp_path / "case.toml").write_text(code)
        assert run(sros.load_case(tmp_path / "case.toml", ["ensemble.samples=2"])).summary["warnings"] == []
