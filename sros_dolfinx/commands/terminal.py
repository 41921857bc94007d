"""What rank 0 prints: progress, notices and closing summaries."""

import sys
from pathlib import Path

from tqdm import tqdm

from ..results.tables import convergence_rows
from ..runtime.tables import Table


class Terminal:
    """Prints on rank 0. When `quiet`, it prints warnings only."""

    def __init__(self, root: bool, quiet: bool, notices: list[str]) -> None:
        self._root, self._talks, self._notices = root, root and not quiet, notices
        self._told, self._bar = 0, None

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
        """Show a progress bar. Under mpirun the output is a pipe, so a log gets at most 100 updates."""
        self.warn()
        if self._talks and done < total:
            tqdm.monitor_interval = 0
            self._bar = tqdm(
                total=total,
                initial=done,
                miniters=0 if sys.stderr.isatty() else total / 100,
                mininterval=0.3,
                ncols=78,
                smoothing=0,
                bar_format="{percentage:3.0f}%|{bar}| {n:.0f}/{total} samples [{elapsed}<{remaining}]",
            )

    def progress(self, done: float) -> None:
        """Move the bar."""
        if self._bar is not None and done > self._bar.n:
            self._bar.update(min(done, self._bar.total) - self._bar.n)

    def stop(self) -> None:
        """End the bar."""
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def run_report(summary: Table, out: Path | None) -> str:
    """The closing summary of a run."""
    samples, timing, budget = summary["samples"], summary["timing"], summary["mass_budget"]
    counts = [f"{samples['completed']} sample(s) completed"]
    counts += [f"{samples['resumed']} of them found already done"] * bool(samples["resumed"])
    counts += [f"{len(samples['failed'])} FAILED"] * bool(samples["failed"])
    lines = [
        f"{', '.join(counts)}; set-up {timing['setup']:.1f} s, sampling {timing['sampling']:.1f} s.",
        f"  u runs from {summary['range']['min']:.4g} to {summary['range']['max']:.4g}; "
        f"the L² standard error of the final mean is {summary['standard_error']:.3g}.",
        f"  {summary['solver']['mean_iterations']:.1f} solver iterations per step"
        + (f"; the mass budget closes to {budget['worst_relative_imbalance']:.0e}." if budget else "."),
    ]
    if summary["step_error"] is not None:
        lines.append(f"  The time step causes an estimated relative error of {summary['step_error']:.2g}.")
    if corrected := summary["corrections"]["steps"]:
        lines.append(f"  {corrected:,} step(s) were corrected to keep u within its bounds.")
    if out:
        lines.append(f"Open {out / 'statistics.pvd'} in ParaView, or run: sros view {out}")
        others = {
            "figures": "pictures",
            "probes.csv": "breakthrough curves",
            "summary.json": "all the figures above",
        }
        lines += [f"  {out / name}: {what}" for name, what in others.items() if (out / name).exists()]
    return "\n".join(lines)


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
            lines.append(f"{name}: order {entry['order']:.2f} (95% interval {low:.2f} to {high:.2f})")
    return "\n".join(lines + ([f"The tables and figures are in {out}."] if out else []))
