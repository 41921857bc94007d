"""Bad input gets one message that names the key, the value and the fix."""

import codecs
import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, cli, launch, paper, paper_arguments, run

import sros_dolfinx as sros

TEXT = sros.example("reactive-transport")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("transport.difusion=1", r"transport\.difusion.*Did you mean diffusion\?"),
        ("tme.end=1", r"tme.*Did you mean time\?"),
        ("flow.permeability.lognormal.lenght=1", r"flow\.permeability\.lognormal\.lenght.*Did you mean length\?"),
        ("time.steps=many", r'time\.steps = "many": must be a whole number'),
        ("time.steps=2.5", r"time\.steps = 2\.5: must be a whole number"),
        ("time.steps=true", r"time\.steps = True"),
        ("time.end=nan", r"time\.end = nan: must be .*finite"),
        ("time.end=none", r"time\.end.* missing"),
        ("time.scheme=euler", r'time\.scheme = "euler".*Choose from: sros'),
        ("mesh.cells=[4,4,4]", r"mesh\.cells = \[4, 4, 4\]: must have as many entries as size"),
        ("mesh.cells=[1000000,1000000]", r"mesh\.cells = \[1000000, 1000000\].*GB of memory.*Reduce mesh\.cells"),
        ("noise.modes=1000000", r"noise\.modes = \[1000000\].*GB of memory"),
        ("noise.modes=[3,3,3]", r"noise\.modes = \[3, 3, 3\]"),
        ("transport.diffusion=[[1,2],[2,1]]", r"transport\.diffusion = \[\[1.0, 2.0\].*positive semi-definite"),
        ("transport.diffusion=[1,2,3]", r"transport\.diffusion = \[1.0, 2.0, 3.0\]: the mesh is 2D"),
        ("transport.porosity=30", r"transport\.porosity = 30.0: must be a fraction"),
        ("transport.initial=log(x - 1)", r"transport\.initial.*not finite at"),
        ("transport.initial=-2", r"transport\.valid_range.*run from -2 to 1"),
        ("transport.reaction=k*u", r'transport\.reaction = "k\*u".*k'),
        ("flow.permeability=x - 1", r"flow\.permeability = -.*must not be negative.*first at"),
        ("flow.pressure=none", r"flow.*no pressure condition.*Add, for example"),
        ("boundary.left.dirichlet=1", r"boundary\.left: there is no boundary named.*xmin, xmax"),
        ("boundary.xmax.neumann=1", r"boundary\.xmax.*flux"),
        ("output.probes=[[1,2.5]]", r"output\.probes = \[1.0, 2.5\]: this probe is outside the mesh"),
        ("ensemble.seed=-1", r"ensemble\.seed = -1"),
        ("solver.petsc_options.pc_type=magic", r"solver\.petsc_options.*magic.*PETSc refuses"),
        ("time.steps", r"write KEY=VALUE"),
    ],
)
def test_a_wrong_key_is_named_and_leaves_nothing_behind(tmp_path, setting, message):
    with pytest.raises(sros.InputError, match=message):
        run(paper(setting), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(sros.InputError, match=r"out = .*cannot write there \(Not a directory\)"):
        run(paper(), tmp_path / "file" / "out")


@pytest.mark.parametrize("setting", ["time.step=3", "output.probes=[[9,9]]"], ids=["before MPI", "in set-up"])
def test_three_ranks_give_one_message_and_status_2(tmp_path, setting):
    done = cli(*paper_arguments(tmp_path, setting), ranks=3)
    assert (done.returncode, done.stdout) == (2, "")
    assert [line.split(" = ")[0] for line in done.stderr.splitlines()] == ["Error: " + setting.split("=")[0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml"], "missing.toml: No such file"),
        (["example", "colum"], "Did you mean column?"),
        (["view", "nowhere"], "statistics.pvd does not exist"),
        (["converge", "a.toml", "--steps", "1;2"], "whole numbers with commas"),
    ],
)
def test_wrong_arguments(arguments, message):
    done = cli(*arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['dolfinx'] = None", 'install the extra "standalone"'),
        ("import dolfinx, petsc4py.PETSc as p; p.ScalarType = complex", "a real build"),
    ],
)
def test_a_missing_or_complex_dolfinx_says_what_to_install(tmp_path, change, message):
    script = f"import sys; from sros_dolfinx.commands.cli import main; {change}; main()"
    done = launch("-c", script, *paper_arguments(tmp_path))
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert message in done.stderr


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        ("# perméabilité\n" + TEXT).encode("cp1252"),
        TEXT.upper()
        .replace("INF", "inf")
        .replace("(1+U)", "(1+u)")
        .replace("10*U", "10*u")
        .replace('"U"', '"u"')
        .encode(),
    ],
    ids=["bom", "utf-16", "code page", "upper case"],
)
def test_a_case_file_as_people_save_it(tmp_path, data):
    (tmp_path / "case.toml").write_bytes(data)
    loaded = sros.load_case(tmp_path / "case.toml", [*SMALL, "ensemble.samples=1"])
    assert (run(loaded).mean.x.array == run(paper("ensemble.samples=1")).mean.x.array).all()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'file = "C:\Users\me\a.msh"', "forward slashes"),
        (r'file = "data\table.msh"', "forward slashes"),
        ("size = 2,5", "decimal point"),
        ("size = 1.0D+02", "1.0e+02"),
        ("size = [.5]", "a digit on each side"),
        ("file = a.msh", "in quotes"),
    ],
)
def test_what_toml_forbids_gets_what_to_type(tmp_path, line, advice):
    (tmp_path / "case.toml").write_text(f"[mesh]\n{line}\n[time]\nend = 1\nsteps = 1\n")
    with pytest.raises(sros.InputError) as caught:
        sros.load_case(tmp_path / "case.toml")
    assert advice in str(caught.value)


def keys(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.sampled_from(["u", "x", "sros"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["file", "regions", "lognormal", "robin", "xmin", "self", ""]), inner, max_size=2
        )
    ),
    max_leaves=5,
)


@given(key=st.sampled_from(list(keys(tomllib.loads(TEXT)))), value=values)
def test_any_value_gives_a_case_that_round_trips_or_names_its_table(key, value):
    try:
        changed = paper().with_settings({key: value})
    except sros.InputError as error:
        assert str(error).startswith(key.split(".")[0])
    else:
        assert sros.Case(**json.loads(json.dumps(changed.entries()))) == changed


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("cases") / "case.toml"


@given(at=st.integers(0, len(TEXT)), cut=st.integers(0, 30), junk=st.binary(max_size=4))
def test_a_damaged_case_file_gives_a_case_or_an_input_error(scratch, at, cut, junk):
    scratch.write_bytes(TEXT[:at].encode() + junk + TEXT[at + cut :].encode())
    try:
        assert sros.load_case(scratch).time.steps >= 1
    except sros.InputError as error:
        assert "\n" not in str(error)
