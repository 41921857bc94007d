"""Rotated fields against their covariance, and conditioned ones against simple kriging."""

import numpy as np
import pytest
from scipy.special import gamma, kv
from support import case, nodal, run

import sros_dolfinx as sros
from sros_dolfinx.readers.inputs import read_inputs
from sros_dolfinx.runtime.errors import collect_notices
from sros_dolfinx.space import kriging
from sros_dolfinx.space.fields import Sampler
from sros_dolfinx.space.meshes import make_domain

UTM = np.array([512_300.0, 5_401_200.0])
WELLS = np.array([[31.0, 22.0, 4.0], [52.0, 33.0, 0.9], [88.0, 11.0, 2.5], [127.0, 48.0, 1.4]])  # the last is outside


def fields(law, size=(120.0, 60.0), cells=(6, 3), origin=None, kind="lognormal", samples=1, nodes=False):
    mesh = {"size": size, "cells": cells, "origin": origin}
    spec = case(mesh=mesh, transport={"initial": {kind: law}})
    domain, files = make_domain(spec.mesh, None), read_inputs(spec)[0]
    samplers = (Sampler(domain, files, 1, sample) for sample in range(samples))
    return domain, np.array([(s.on_nodes if nodes else s.on_cells)("k", spec.transport.initial) for s in samplers])


def table(folder, rows, header="x,y,k"):
    np.savetxt(folder / "wells.csv", rows, delimiter=",", header=header, comments="")
    return folder / "wells.csv"


def cells_holding(domain, point):
    weights = np.einsum("cad,cd->ca", domain.gradients(slice(None)), point - domain.points[domain.cells[:, 0]])
    weights[:, 0] += 1
    return np.flatnonzero(weights.min(axis=1) > -1e-9)


@pytest.mark.parametrize(("smoothness", "multiscale"), [(0.5, False), (1.5, True)])
def test_samples_have_krigings_mean_and_variance(tmp_path, smoothness, multiscale):
    law = {"length": [70.0, 20.0], "angle": 30.0, "geometric_mean": 2.0, "log_variance": 0.6, "per_sample": True}
    law |= {"smoothness": smoothness, "multiscale": multiscale, "data": table(tmp_path, WELLS + np.r_[UTM, 0])}
    domain, values = fields(law, origin=UTM, samples=(count := 800))

    def covariance(a, b):
        dx, dy = (a[:, None] - b).transpose(2, 0, 1)
        along, across = dx * np.sqrt(0.75) + dy / 2, dy * np.sqrt(0.75) - dx / 2
        s = np.maximum(np.sqrt(2 * smoothness) * np.hypot(along / 70, across / 20), 1e-12)
        return 0.6 * 2 ** (1 - smoothness) / gamma(smoothness) * s**smoothness * kv(smoothness, s)

    cross = covariance(domain.midpoints() - UTM, WELLS[:, :2])
    weights = cross @ np.linalg.inv(covariance(WELLS[:, :2], WELLS[:, :2]))
    mean, variance = np.log(2) + weights @ np.log(WELLS[:, 2] / 2), 0.6 - (weights * cross).sum(axis=1)
    held = [cells_holding(domain, UTM + point).item() for point in WELLS[:3, :2]]
    np.testing.assert_allclose(values[:, held], np.tile(WELLS[:3, 2], (count, 1)), rtol=1e-12)
    errors = (np.log(values).mean(axis=0) - mean) / np.sqrt(variance / count)
    ratios = np.log(values).var(axis=0, ddof=1) / variance
    assert np.abs(np.delete(errors, held)).max() < 4
    assert np.abs(np.delete(ratios, held) - 1).max() < 4 * np.sqrt(2 / count)


@pytest.mark.parametrize(
    ("angle", "axes"),
    [(90, (1, 0)), (90, (1, 0, 2)), ([0, 90], (2, 1, 0)), ([0, 0, 90], (0, 2, 1)), ([90, 90], (2, 0, 1))],
)
def test_a_right_angle_turns_the_same_field(angle, axes):
    box = {"size": [2.0] * len(axes), "cells": [2] * len(axes), "origin": [-1.0] * len(axes), "nodes": True}
    law = {"length": [3.0, 1.0, 0.4][: len(axes)]}
    (domain, [plain]), (_, [turned]) = fields(law, **box), fields(law | {"angle": angle}, **box)
    signs = {"90": (1, -1, 1), "[0, 90]": (1, 1, -1), "[0, 0, 90]": (1, 1, -1), "[90, 90]": (1, -1, -1)}[str(angle)]
    value_at = dict(zip(map(tuple, domain.points), plain))
    own_coordinates = domain.points[:, axes] * signs[: len(axes)]
    np.testing.assert_allclose(turned, [value_at[tuple(point)] for point in own_coordinates], rtol=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_point_on_a_node_holds_there_and_in_every_cell_around_it(tmp_path, dimension):
    rows = [[1.0] * dimension + [-2.0], [3.0] * dimension + [0.5]]
    law = {"length": 2.0, "data": table(tmp_path, rows, ",".join([*"xyz"[:dimension], "v"]))}
    box = {"size": [4.0] * dimension, "cells": [4] * dimension, "kind": "gaussian"}
    (domain, [on_cells]), (_, [on_nodes]) = fields(law, **box), fields(law, nodes=True, **box)
    for *point, value in rows:
        assert set(np.flatnonzero(on_cells == value)) == set(cells_holding(domain, point))
        np.testing.assert_allclose(on_nodes[(domain.points == point).all(axis=1)], [value], rtol=0, atol=1e-9)


def test_points_in_one_cell_give_it_their_geometric_mean(tmp_path):
    with collect_notices() as notices:
        domain, [values] = fields({"length": 5.0, "data": table(tmp_path, [[15, 2, 4.0], [19, 8, 0.5]])})
    assert values[cells_holding(domain, [15, 2])] == pytest.approx([np.sqrt(2)])
    assert len(notices) == 1 and "2 point(s) share a cell" in notices[0]


def test_the_system_is_factored_once_and_need_not_be_kept_whole(tmp_path, monkeypatch):
    law, calls, factor = {"length": 30.0, "per_sample": True, "data": table(tmp_path, WELLS)}, [], kriging.cho_factor
    kept = fields(law, samples=3)[1]
    monkeypatch.setattr(kriging, "cho_factor", lambda matrix: calls.append(1) or factor(matrix))
    monkeypatch.setattr(kriging, "_MOST_KEPT", 0)
    monkeypatch.setattr(kriging, "_CHUNK", 20)
    np.testing.assert_allclose(fields(law, samples=3)[1], kept, rtol=1e-12)
    assert calls == [1]


@pytest.mark.parametrize(
    ("law", "rows", "words"),
    [
        ({}, WELLS * [1, 1, -1], "line 2 has the value -4"),
        ({}, WELLS + np.r_[UTM, 0], "every point is too far"),
        ({"log_variance": 0}, WELLS, "no variance"),
        ({"smoothness": 5.0}, [[5, 5, 1], [5, 5.000001, 9]], "so smooth a field"),
        ({"angle": [10, 20]}, WELLS, "Give one angle"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, law, rows, words):
    with pytest.raises(sros.InputError, match=words):
        fields({"length": 30.0, "data": table(tmp_path, rows)} | law)


@pytest.mark.parametrize(
    ("rows", "words"), [(WELLS * [1, 1, 1e-5], "geometric_mean = 1.88e-05"), ([*WELLS, [900, 5, 1]], "Line 6 is at")]
)
def test_doubtful_data_get_a_warning(tmp_path, rows, words):
    with collect_notices() as notices:
        fields({"length": 30.0, "data": table(tmp_path, rows)})
    assert len(notices) == 1 and words in notices[0]


def test_a_case_file_finds_its_data_and_a_resume_sees_them_change(tmp_path):
    table(tmp_path, [[1.0, 1.0, 0.7]])
    (tmp_path / "case.toml").write_text(
        "mesh = { size = [2, 2], cells = [2, 2] }\ntime = { end = 1e-12, steps = 1 }\nensemble.samples = 3\n"
        'transport.initial.gaussian = { length = 1, per_sample = true, data = "wells.csv" }\n'
    )
    result = run(sros.load_case(tmp_path / "case.toml", ["transport.initial.gaussian.data.column=k"]))
    assert nodal(result.mean)[1][4] == pytest.approx(0.7)
    assert np.flatnonzero(nodal(result.variance)[1] < 1e-12).tolist() == [4]
    run(sros.load_case(tmp_path / "case.toml"), tmp_path / "out")
    table(tmp_path, [[1.0, 1.0, 0.8]])
    with pytest.raises(sros.InputError, match=r"contents of transport\.initial\.gaussian\.data\.file"):
        run(sros.load_case(tmp_path / "case.toml"), tmp_path / "out")
