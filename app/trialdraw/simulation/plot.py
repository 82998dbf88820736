"""Balance against predictability."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from trialdraw.simulation.results import Result

# Text stays text, even with dollar signs in it, and the same results give the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "trialdraw", "text.parse_math": False}
_HOLLOW = {"markersize": 9, "markerfacecolor": "none", "markeredgewidth": 1.6, "linestyle": ""}


def plot_designs(results: Mapping[str, Result], path: Path) -> None:
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(10, 4.2), layout="constrained")
        panels = figure.subplots(1, 2, sharey=True)
        for result, marker in zip(results.values(), cycle("osD^vP*X<>dp")):
            guesses = result.correct_guesses, result.correct_guesses_at_site
            for panel, guessed in zip(panels, guesses, strict=True):
                imbalance = result.imbalance.marginal
                errors = {"xerr": 200 * guessed.se, "yerr": 2 * imbalance.se}
                panel.errorbar(100 * guessed.mean, imbalance.mean, marker=marker, **_HOLLOW, **errors)
        for panel, guesser in zip(panels, ("the whole trial", "one site"), strict=True):
            panel.set_title(f"By someone who sees {guesser}", fontsize="medium")
            panel.set_xlabel("Correct guesses (%)")
            panel.grid(color="0.9")
            panel.spines[["top", "right"]].set_visible(False)
        panels[1].sharex(panels[0])
        panels[0].set_ylabel("Imbalance, averaged over levels")
        panels[0].set_ylim(bottom=0)
        figure.suptitle("Balance against predictability: lower and further left is better")
        markers = [bars[0] for bars in panels[0].containers]
        figure.legend(markers, list(results), loc="outside right center", frameon=False)
        undated = {"Date": None, "Creator": None} if path.suffix.lower() == ".svg" else None
        figure.savefig(path, dpi=150, metadata=undated)
