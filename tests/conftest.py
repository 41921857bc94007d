import os
from pathlib import Path

import pytest
from hypothesis import settings

import sros_dolfinx  # noqa: F401  (makes the standalone DOLFINx importable)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")


@pytest.fixture
def shared():
    """The folder of public input files. docs/verification.md says where they come from."""
    folder = Path(os.environ.get("SROS_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("set SROS_TEST_DATA to the folder of the public data files (see docs/verification.md)")
    return folder
