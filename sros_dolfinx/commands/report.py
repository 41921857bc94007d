"""What the terminal shows when a run ends."""

from pathlib import Path

from ..runtime.tables import Table


def run_report(summary: Table, out: Path | None) -> str:
    """The closing summary of a run."""
    samples, timing, budget = summary["samples"], summary["timing"], summary["mass_budget"]
    budgets = list(budget.values()) if budget and "species" in summary else [budget] * bool(budget)
    worst = max((each["worst_relative_imbalance"] for each in budgets), default=0)
    counts = [f"{samples['completed']} sample(s) completed"]
    counts += [f"{samples['resumed']} of them found already done"] * bool(samples["resumed"])
    counts += [f"{len(samples['failed'])} FAILED"] * bool(samples["failed"])
    lines = [
        f"{', '.join(counts)}; set-up {timing['setup']:.1f} s, sampling {timing['sampling']:.1f} s.",
        f"  u runs from {summary['range']['min']:.4g} to {summary['range']['max']:.4g}; "
        f"the L² standard error of the final mean is {summary['standard_error']:.3g}.",
        f"  {summary['solver']['mean_iterations']:.1f} solver iterations per step"
        + (f"; the mass budget closes to {worst:.0e}." if budget else "."),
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
