"""Numbers as simulators read them, where 20*0.5 stands for twenty values of 0.5."""

import math
import re

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import shown
from ...runtime.machine import require_memory
from .source import Rows, Source, to_number

_REPEAT = re.compile(r"([0-9]{1,15})\*(.*)")


def single_number(source: Source, line: int, word: str, meaning: str) -> float:
    """A finite number that stands alone, such as a multiplier."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word) and source.spec.decimal != ",":
        raise source.error(line, f'the comma in {word} may mark decimals or thousands. Set decimal = ",".')
    value = to_number(word, comma="," in word and source.spec.decimal != ".")
    if value is None or not math.isfinite(value):
        raise source.error(line, f"{meaning} must be a number, and is {shown(word)}. Correct it.")
    return value


def without_marker(values: Array, nodata: float | None) -> Array:
    """Values with NaN for the marker of no data, which must be found before a multiplier disguises it."""
    return values if nodata is None else np.where(np.isclose(values, nodata, rtol=1e-7, atol=0), np.nan, values)


def expand(source: Source, rows: Rows, comma: bool, needed: int | None, what: str) -> Array:
    """The values in some rows. They are counted first, so that a wrong repeat count takes no memory.

    Args:
        needed: How many values there must be, if that is known.
        what: Says who needs them, for the message: "K with shape [4, 3]".
    """
    counts, plain = [], []
    for line, row in rows:
        tokens = list(row)
        for index, token in enumerate(row):
            count = 1
            if "*" in token:
                repeat = _REPEAT.fullmatch(token)
                if not repeat or not repeat[2] or not int(repeat[1]):
                    raise source.error(
                        line, f"{token} must be a count and a value, such as 20*0.5. Defaults are not known."
                    )
                count, tokens[index] = int(repeat[1]), repeat[2]
            counts.append(count)
        plain.append((line, tokens))
    values, total = source.numbers(plain, comma), sum(counts)
    require_memory(32.0 * total, f"{source.spec.file}: {total:,} values", "Check its repeat counts.")
    if needed is not None and total != needed:
        raise source.error(
            rows[-1][0] if rows else None,
            f"the values end here after {total:,}, but {what} needs {needed:,}. "
            "Correct the shape, or check the file for lost or extra values.",
        )
    return np.repeat(values, np.array(counts, dtype=np.int64))
