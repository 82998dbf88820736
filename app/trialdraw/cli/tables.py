"""Results, as tables for a terminal."""

from collections.abc import Mapping, Sequence
from operator import attrgetter

from rich import box
from rich.console import Console
from rich.table import Table

from trialdraw.simulation.rerandomization import Comparison
from trialdraw.simulation.results import Figure, Result

_TABLES = {
    "Imbalance": {"Overall": "imbalance.overall", "By level": "imbalance.marginal", "By stratum": "imbalance.stratum"},
    "Efficiency": {"Atkinson's loss": "loss"},
    "Predictability, %": {"Forced": "forced", "Guessed": "correct_guesses", "At a site": "correct_guesses_at_site"},
    "Type I error, %": {
        "Unbiased": "type_i_error.unbiased",
        "Selection bias": "type_i_error.selection_bias",
        "Time trend": "type_i_error.time_trend",
    },
}


def print_results(results: Mapping[str, Result]) -> None:
    console = _console()
    for title, columns in _TABLES.items():
        table, scale = _table(title, *columns), 100 if title.endswith("%") else 1
        for design, result in results.items():
            table.add_row(design, *(_cell(attrgetter(name)(result), scale) for name in columns.values()))
        console.print(table, "")
    if any(result.reject for result in results.values()):
        arms = list(dict.fromkeys(arm for result in results.values() for arm in result.share))
        table = _table("With this truth", "Rejects, %", "Successes", *(f"On {arm}, %" for arm in arms))
        for design, result in results.items():
            shares = (_cell(result.share.get(arm), 100) for arm in arms)
            table.add_row(design, _cell(result.reject, 100), _cell(result.successes, 1), *shares)
        console.print(table, "")
    sizes = " or ".join(dict.fromkeys(f"{len(result.balanced):,}" for result in results.values()))
    console.print(f"Means ± Monte Carlo errors, over {result.replicates:,} trials of {sizes} subjects.")


def print_comparisons(comparisons: Sequence[Comparison]) -> None:
    table = _table("Arm", "Control", "Difference", "p, one-sided", "p, two-sided", "Replicates")
    for row in comparisons:
        figures = f"{row.estimate:.4g}", f"{row.p:.3g} ± {row.se:.1g}", f"{row.p_two_sided:.3g}", f"{row.replicates:,}"
        table.add_row(row.arm, row.control, *figures)
    _console().print(table)


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in others:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _cell(figure: Figure | None, scale: int) -> str:
    return "" if figure is None else f"{figure.mean * scale:.2f} ± {figure.se * scale:.2f}"
