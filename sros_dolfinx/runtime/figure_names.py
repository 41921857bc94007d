"""The names of a result folder's pictures, for the code that draws them and the code that removes them."""

import re

_NUMBER = r"-?\d+(\.\d+)?(e[-+]\d+)?"
_OF_A_THRESHOLD = rf"(exceedance|ever_exceedance|arrival)_{_NUMBER}"
_OF_A_SPECIES = rf"(sample|mean|mean_times|standard_deviation|peak_mean|probes|wells|{_OF_A_THRESHOLD})"
# Species have a folder of their own, so that a user's figures/my_mean.png is not taken for that of a species "my".
FIGURE = re.compile(rf"figures/(flow|quantities|sensitivity|error|cost|(species/\w+_)?{_OF_A_SPECIES})\.png")


def figure_name(name: str, species: str | None = None) -> str:
    """A picture's path within the folder."""
    return f"figures/species/{species}_{name}.png" if species else f"figures/{name}.png"
