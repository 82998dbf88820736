"""Balance against predictability."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from itertools import cycle
from pathlib import Path
from threading import Lock
from xml.etree import ElementTree

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialdraw.simulation.results import Result

# Text stays text, even with dollar signs in it, and the same results give the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "trialdraw", "text.parse_math": False}
_HOLLOW = {"markersize": 9, "markerfacecolor": "none", "markeredgewidth": 1.6, "linestyle": ""}
_UNDATED = {"Date": None, "Creator": None}
_IMBALANCE = "Imbalance, averaged over levels"
_drawing = Lock()


@contextmanager
def _styled(changes: dict[str, object]) -> Iterator[None]:
    """matplotlib's settings and fonts belong to the whole process, so one thread draws at a time."""
    with _drawing, rc_context(_STYLE | changes):  # type: ignore[arg-type]
        yield


def plot_designs(results: Mapping[str, Result], path: Path) -> None:
    with _styled({}):
        figure = Figure(figsize=(10, 4.2), layout="constrained")
        panels = figure.subplots(1, 2, sharey=True)
        for panel, at_site in zip(panels, (False, True), strict=True):
            _draw(panel, results, at_site=at_site)
        panels[1].sharex(panels[0])
        panels[0].set_ylabel(_IMBALANCE)
        panels[0].set_ylim(bottom=0)
        figure.suptitle("Balance against predictability: lower and further left is better")
        markers = [bars[0] for bars in panels[0].containers]
        figure.legend(markers, list(results), loc="outside right center", frameon=False)
        figure.savefig(path, dpi=150, metadata=_UNDATED if path.suffix.lower() == ".svg" else None)


def small_plot(results: Mapping[str, Result], *, at_site: bool) -> bytes:
    """One panel that fits a phone, as SVG. Each name is beside its point, so keep them short."""
    with _styled({"svg.fonttype": "path", "font.size": 11}):
        figure = Figure(figsize=(3.9, 3.5), layout="constrained")
        panel = figure.subplots()
        points = _draw(panel, results, at_site=at_site)
        for name, point, bars, side in zip(results, points, panel.containers, cycle([1, -1])):
            place = {"xytext": (11 * side, 8), "textcoords": "offset points", "ha": "center"}
            panel.annotate(name, point, color=bars[0].get_color(), weight="bold", **place)  # type: ignore[arg-type]
        guesses, imbalances = zip(*points, strict=True)
        # Room around the points, or a difference of no importance would fill the panel.
        panel.set(xlim=(min(guesses) - 4, max(guesses) + 4), ylim=(0, 1.2 * max(*imbalances, 0.5)), ylabel=_IMBALANCE)
        figure.savefig(svg := BytesIO(), format="svg", metadata=_UNDATED)
    return _without_styles(svg.getvalue())


def _draw(panel: Axes, results: Mapping[str, Result], *, at_site: bool) -> list[tuple[float, float]]:
    points = []
    for result, marker in zip(results.values(), cycle("osD^vP*X<>dp")):
        guessed = result.correct_guesses_at_site if at_site else result.correct_guesses
        imbalance = result.imbalance.marginal
        points.append((100 * guessed.mean, imbalance.mean))
        panel.errorbar(*points[-1], marker=marker, xerr=200 * guessed.se, yerr=2 * imbalance.se, **_HOLLOW)  # type: ignore[arg-type]
    panel.set_title(f"By someone who sees {'one site' if at_site else 'the whole trial'}", fontsize="medium")
    panel.set_xlabel("Correct guesses (%)")
    panel.grid(color="0.9")
    panel.spines[["top", "right"]].set_visible(False)
    return points


def _without_styles(svg: bytes) -> bytes:
    """The content security policy forbids inline styles, also in a picture. Attributes do the same job."""
    ElementTree.register_namespace("", "http://www.w3.org/2000/svg")
    root = ElementTree.fromstring(svg)
    for element in list(root.iter()):
        for rule in filter(str.strip, element.attrib.pop("style", "").split(";")):
            element.set(*map(str.strip, rule.split(":", 1)))
        element[:] = [child for child in element if not child.tag.endswith("}style")]
    return bytes(ElementTree.tostring(root))
