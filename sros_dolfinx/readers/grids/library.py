"""What the readers that call an optional library share."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from ...runtime.errors import InputError


@contextmanager
def reading_with(library: str, file: str, format: str) -> Iterator[ModuleType]:
    """Import a library of the extra `formats`, and report its errors inside the block as damage to the file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            module = importlib.import_module(library)
        except ImportError as error:
            raise InputError(
                f"{file}: {format} is read with {library}, which could not be imported ({error}). "
                "Install the extra formats: pip install 'sros-dolfinx[formats]'."
            ) from None
        try:
            yield module
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries meet damage with many kinds of error
            raise InputError(
                f"{file}: it begins as {format}, but is cut short or damaged ({error}). Copy or export it again."
            ) from None
