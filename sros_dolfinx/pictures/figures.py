"""Has a folder's pictures drawn, without putting the results at risk."""

import subprocess
import sys
from pathlib import Path

from ..runtime.errors import notice
from ..runtime.launcher import child_environment


def draw_figures(folder: Path) -> None:
    """Draw with PyVista, or with Matplotlib where that fails."""
    environment = child_environment()
    environment["PYTHONPATH"] = ":".join(
        [str(Path(__file__).parents[2]), *filter(None, [environment.get("PYTHONPATH")])]
    )
    for backend in ("pyvista", "matplotlib"):
        command = [sys.executable, "-m", "sros_dolfinx.pictures.render", str(folder), backend]
        try:
            done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=600)
        except subprocess.TimeoutExpired:
            cause = "it took more than 10 minutes"
            continue
        if done.returncode == 0:
            return
        cause = done.stderr.decode(errors="replace").strip().rsplit("\n", 1)[-1]
    notice(f"The results are written, but the pictures could not be drawn: {cause}")
