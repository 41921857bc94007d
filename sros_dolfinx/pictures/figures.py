"""Has a folder's pictures drawn, without putting the results at risk."""

import subprocess
import sys
from pathlib import Path

from ..runtime.errors import notice
from ..runtime.launcher import child_environment


def draw_figures(folder: Path) -> None:
    """Write figures/ and report.html from a finished run's files. A failure is a warning.

    A process of its own draws, so that its memory, its time and Matplotlib's settings are apart from the caller's.
    """
    environment = child_environment()
    environment["PYTHONPATH"] = ":".join(
        [str(Path(__file__).parents[2]), *filter(None, [environment.get("PYTHONPATH")])]
    )
    command = [sys.executable, "-m", "sros_dolfinx.pictures.render", str(Path(folder).absolute())]
    try:
        done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=600)
    except subprocess.TimeoutExpired:
        cause = "it took more than 10 minutes"
    except OSError as error:
        cause = str(error)
    else:
        if done.returncode == 0:
            return
        last_line = done.stderr.decode(errors="replace").strip().rsplit("\n", 1)[-1]
        cause = last_line if done.returncode > 0 else f"signal {-done.returncode} ended the drawing"
    notice(f"The results are written, but not all of the pictures and the report could be made: {cause}")
