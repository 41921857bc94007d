"""What rank 0 prints: progress, notices and closing summaries."""

import os
import sys
import time
from pathlib import Path

from tqdm import tqdm

from ..results.tables import convergence_rows
from ..runtime.tables import Table
from .ranks import RELAYED_TO_TERMINAL


class Terminal:
    """Prints on rank 0. When `quiet`, it prints warnings only."""

    def __init__(self, root: bool, quiet: bool, notices: list[str]) -> None:
        self._root, self._talks, self._notices = root, root and not quiet, notices
        self._told = 0
        self._meter: _Bar | _Lines | None = None

    def say(self, text: str) -> None:
        """Print to standard output."""
        if self._talks:
            encoding = sys.stdout.encoding or "utf-8"  # a Latin-1 terminal has no Δ
            print(text.encode(encoding, "replace").decode(encoding), flush=True)

    def warn(self) -> None:
        """Print the notices that are new."""
        for text in self._notices[self._told :] if self._root else ():
            print(f"Warning: {text}", file=sys.stderr, flush=True)
        self._told = len(self._notices)

    def start(self, done: int, total: int) -> None:
        """Show progress: a bar on a terminal, and plain lines in a log file or a pipe."""
        self.stop()
        self.warn()
        if self._talks and done < total:
            on_terminal = sys.stderr.isatty() or RELAYED_TO_TERMINAL in os.environ
            self._meter = (_Bar if on_terminal else _Lines)(done, total)

    def progress(self, done: float) -> None:
        """Say how many samples are done."""
        if self._meter:
            self._meter.move(done)

    def stop(self) -> None:
        """End the bar or the lines."""
        if self._meter:
            self._meter.close()
        self._meter = None


class _Bar:
    def __init__(self, done: int, total: int) -> None:
        tqdm.monitor_interval = 0
        self._bar = tqdm(
            total=total,
            initial=done,
            miniters=0,
            mininterval=0.3,
            ncols=78,
            smoothing=0,
            bar_format="{percentage:3.0f}%|{bar}| {n:.0f}/{total} samples [{elapsed}<{remaining}]",
        )

    def move(self, done: float) -> None:
        if done > self._bar.n:
            self._bar.update(min(done, self._bar.total) - self._bar.n)

    def close(self) -> None:
        self._bar.close()


class _Lines:
    """A line for each 5% of the samples, at least 2 seconds and at most 10 minutes apart, and one at the end."""

    def __init__(self, done: int, total: int) -> None:
        self._first, self._total = done, total
        self._done = self._shown = float(done)
        self._began = self._last = time.monotonic()

    def move(self, done: float) -> None:
        self._done = min(max(done, self._done), self._total)
        gained, waited = (self._done - self._shown) / self._total, time.monotonic() - self._last
        if gained > 0 and waited >= (2 if gained >= 0.05 else 600):
            self._print(forecast=self._done < self._total)

    def close(self) -> None:
        if self._done > self._shown:
            self._print(forecast=False)

    def _print(self, forecast: bool) -> None:
        self._shown, self._last = self._done, time.monotonic()
        elapsed = self._last - self._began
        line = f"{int(self._done)}/{self._total} samples ({int(100 * self._done / self._total)}%)"
        line += f" after {tqdm.format_interval(elapsed)}"
        if forecast:
            left = elapsed * (self._total - self._done) / (self._done - self._first)
            line += f", about {tqdm.format_interval(left)} left"
        print(line, file=sys.stderr, flush=True)


def study_report(summary: Table, out: Path | None) -> str:
    """The closing summary of a convergence study."""
    rows = [
        ["-" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in convergence_rows(summary["schemes"])
    ]
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
    for name, entry in summary["schemes"].items():
        if entry["order"] is not None:
            low, high = entry["order_interval"]
            # One sample has no spread, and nor have samples that are all the same.
            interval = f" (95% interval {low:.2f} to {high:.2f})" if high - low > 1e-9 else ""
            lines.append(f"{name}: order {entry['order']:.2f}{interval}")
    return "\n".join(lines + ([f"The tables and figures are in {out}."] if out else []))
