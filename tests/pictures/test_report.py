"""A run's figures/ and report.html, with the page in a real browser."""

import base64
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image
from support import ROOT, case, run

import sros_dolfinx as sros
from sros_dolfinx.pictures import gallery
from sros_dolfinx.pictures.figures import draw_figures
from sros_dolfinx.pictures.render import render
from sros_dolfinx.results.folder import Folder
from sros_dolfinx.runtime.errors import collect_notices

NAME, UNIT = "=<b>$a^$</b>", "</title><i>$g^$"


class Browser:
    """Chromium, driven by its DevTools protocol over a pipe."""

    def __init__(self, process):
        self._process, self._count, self._unread, self._session, self.events = process, 0, b"", {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)

    def _read(self):
        while b"\0" not in self._unread:
            self._unread += (more := self._process.stdout.read1())
            assert more, "Chromium ended"
        text, _, self._unread = self._unread.partition(b"\0")
        self.events.append(json.loads(text))
        return self.events[-1]

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params} | self._session
        os.write(self._process.stdin.fileno(), json.dumps(message).encode() + b"\0")
        while (reply := self._read()).get("id") != self._count:
            pass
        return reply["result"]

    def open(self, path):
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Page.navigate", url=path.as_uri())
        self.value("new Promise(done => document.readyState == 'complete' ? done() : addEventListener('load', done))")

    def value(self, code):
        return self.call("Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True)["result"].get(
            "value"
        )

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def picture(self, selector):
        box = self.value(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")
        clip = box | {"y": box["y"] + self.value("scrollY"), "scale": 1}
        shot = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        return np.array(Image.open(io.BytesIO(base64.b64decode(shot["data"]))).convert("RGB")).astype(int)


@pytest.fixture
def browser(tmp_path):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")) or not shutil.which("timeout"):
        pytest.skip("chromium is not on PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--remote-debugging-pipe", "--hide-scrollbars"]
    flags += [
        "--window-size=1200,900",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    command = ["sh", "-c", 'exec timeout 200 "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """u = y + t on the unit square, so that u > 1.25 on its top quarter at t = 0.5, and on three quarters at t = 1."""
    out = tmp_path_factory.mktemp("report")
    units = {"length": UNIT, "concentration": UNIT}
    spec = case(
        size=[1.0, 1.0],
        cells=[2, 20],
        transport={"diffusion": 0, "initial": "y", "reaction": -1},
        time={"end": 1.0, "steps": 48},
        output={"frames": 48, "keep": 0, "thresholds": [1.225], "probes": {NAME: [0.5, 0.5]}, "units": units},
    )
    run(spec, out)
    for name in ("exceedance_1.png", "my_mean.png"):
        (out / "figures").mkdir(exist_ok=True)
        (out / "figures" / name).touch()
    with collect_notices() as notices:
        draw_figures(out)
    assert notices == []
    return out


def test_a_failure_to_draw_is_a_warning(tmp_path):
    with collect_notices() as notices:
        draw_figures(tmp_path)
    assert len(notices) == 1
    assert "The results are written" in notices[0]
    assert "summary.json" in notices[0]


def test_a_folder_of_format_1_gets_a_report_even_if_one_picture_fails(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/format-1/run", tmp_path / "run")
    monkeypatch.setattr(gallery, "flow_on", lambda *_: 1 / 0)
    assert render(tmp_path / "run") == ["figures/flow.png: ZeroDivisionError: division by zero"]
    assert "A picture could not be drawn: figures/flow.png" in (tmp_path / "run/report.html").read_text()
    assert (tmp_path / "run/figures/exceedance_0.3.png").exists()


def test_the_folder_owns_what_is_drawn_and_nothing_else(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    drawn = {path.stem for path in out.glob("figures/*")}
    assert {"mean", "mean_times", "probes", "exceedance_1.225", "my_mean"} <= drawn
    assert "exceedance_1" not in drawn
    for name in ("exceedance_1", "species/pce_arrival_1e-05", "species/notes"):
        (out / "figures/species").mkdir(exist_ok=True)
        (out / f"figures/{name}.png").touch()
    opened = Folder(out, overwrite=True)
    opened.claim({})
    opened.close()
    left = {path.name for path in out.rglob("*.*") if path.parent.name != "state"}
    assert left == {"my_mean.png", "notes.png"}


def test_the_slider_moves_the_maps_and_the_page_asks_for_nothing(folder, browser):
    browser.open(folder / "report.html")

    def contour_height():
        """Where the red line is, as a share of the map's height."""
        picture = browser.picture("svg g:not([style*=none]) image")
        middle = picture[::-1, picture.shape[1] // 4]
        return np.flatnonzero(middle[:, 0] > middle[:, 1] + 40).mean() / len(middle)

    assert contour_height() == pytest.approx(0.225, abs=0.01)
    darkness = -browser.picture("svg").mean()
    browser.value("document.querySelector('input').focus()")
    for _ in range(12):
        browser.call("Input.dispatchKeyEvent", type="rawKeyDown", key="ArrowLeft", windowsVirtualKeyCode=37)
    assert browser.value("document.querySelector('figcaption').innerText") == "Mean of u at t = 0.5"
    assert contour_height() == pytest.approx(0.725, abs=0.01)
    assert -browser.picture("svg").mean() < darkness - 10
    lower, _, upper = np.array_split(browser.picture("svg g:not([style*=none]) image")[::-1], 3)
    assert lower.mean() > upper.mean() + 10

    text = browser.value("document.body.innerText")
    assert f"probe {NAME}\t1.5\t" in text
    assert browser.value("document.querySelectorAll('b, i').length") == 0
    assert f"exceeds 1.225 {UNIT}\t78%" in text  # 0.775 of the square
    assert "25 of the 49 frames" in text
    requests = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert {url for url in requests if not url.startswith("data:")} == {(folder / "report.html").as_uri()}
    assert browser.seen("Runtime.exceptionThrown") + browser.seen("Log.entryAdded") == []


def test_the_answer_is_that_of_the_samples_and_names_the_driver(tmp_path):
    """a = rate × t, so a exceeds 1.5 before t = 1 in the samples whose rate does."""
    spec = case(
        size=[1.0],
        cells=[2],
        parameters={"idle": {"uniform": [0.0, 1.0]}, "rate": {"uniform": [1.0, 2.0]}},
        transport={"diffusion": "idle"},
        species={"a": {}},
        reactions=[{"rate": "rate", "change": {"a": 1.0}}],
        time={"end": 1.0, "steps": 1},
        ensemble={"samples": 40, "seed": 0},
        quantities={
            "last": {"probe": [0.5], "threshold": 1.2},
            "when": {"probe": [0.5], "take": "arrival", "threshold": 1.5},
        },
        output={"keep": 0, "units": {"time": "d"}},
    )
    run(spec, tmp_path)
    rates = np.genfromtxt(tmp_path / "quantities.csv", delimiter=",", names=True)["rate"]
    assert render(tmp_path) == []
    assert {"quantities", "sensitivity", "a_mean"} <= {path.stem for path in tmp_path.rglob("*.png")}
    page = (tmp_path / "report.html").read_text()
    chances = re.findall(r"The probability that (.*?) is <strong>(.*?)%", page)
    events = ["a at x = 0.5 at the end exceeds 1.2", "a at x = 0.5 exceeds 1.5 at some time in the run"]
    assert [event for event, _ in chances] == events
    assert [float(p) for _, p in chances] == pytest.approx([100 * np.mean(rates > x) for x in (1.2, 1.5)], abs=0.51)
    mean, error, *_, late, never, driver = re.findall(r"<td>([^<]*)</td>", re.search(r"when \(d\).*?</tr>", page)[0])
    assert float(mean.removeprefix("&gt; ")) == pytest.approx(np.minimum(1.5 / rates, 1).mean(), abs=1e-3)
    assert (mean[:4], error, late, int(never), driver) == ("&gt;", "–", "after the end", sum(rates <= 1.5), "rate")


def test_a_well_whose_place_is_drawn_does_not_stop_the_pictures(tmp_path):
    spec = sros.Case(
        parameters={"place": {"uniform": [0.3, 0.7]}},
        mesh={"size": [1.0], "cells": [8]},
        flow={"pressure": {"xmin": 1.0}},
        transport={"dispersivity": 0.2},
        boundary={"xmin": {"inflow": 1.0}},
        wells={"supply": {"at": ["place"], "rate": -1.0}},
        time={"end": 0.5, "steps": 32},
        ensemble={"samples": 2, "seed": 0},
    )
    assert sros.run(spec, tmp_path, quiet=True).summary["warnings"] == []
    assert (tmp_path / "report.html").exists()
