from pathlib import Path

import pytest
from hypothesis import settings

import sros_dolfinx  # noqa: F401  (makes the standalone DOLFINx importable)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")


@pytest.fixture
def shared():
    """The folder of public input files, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are not in ../shared/data")
    return folder
