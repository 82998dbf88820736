"""Line plots. `parts.plot` draws one, with its labels as text, so that they stay legible at any width."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Literal

Point = tuple[float, float]


@dataclass(frozen=True)
class Line:
    name: str
    """For the key. Lines with none are left out of it."""
    points: Sequence[Point]
    style: Literal["0", "1", "2", "3", "4", "5", "good", "grave", "faint"] = "0"
    """Each has its own dashes as well as its colour, for print."""
    dots: bool = False


@dataclass(frozen=True)
class Axis:
    """Its labels are evenly spaced, from `low` to `high`."""

    low: float
    high: float
    labels: Sequence[str]
    title: str = ""

    @classmethod
    def over(cls, values: Iterable[float], title: str = "") -> "Axis":
        """Round numbers that take in the values, and zero."""
        values = [0, *values]
        low, high = min(values), max(values)
        high += high == low
        unit = 10.0 ** floor(log10((high - low) / 5))
        step = next(unit * times for times in (1, 2, 5, 10) if (high - low) / (unit * times) <= 5)
        ticks = [step * count for count in range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)]
        return cls(ticks[0], ticks[-1], [f"{tick:,.10g}" for tick in ticks], title)

    def place(self, value: float) -> float:
        return 100 * (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Plot:
    described: str
    """For someone who cannot see it."""
    x: Axis
    y: Axis
    lines: Sequence[Line]

    @classmethod
    def of(cls, described: str, lines: Iterable[Line], *, x: str, y: str) -> "Plot":
        lines = [line for line in lines if line.points]
        across, up = ([point[side] for line in lines for point in line.points] for side in (0, 1))
        return cls(described, Axis.over(across, x), Axis.over(up, y), lines)

    def svg_points(self, line: Line) -> list[str]:
        """In a square of side 100."""
        return [f"{self.x.place(x):.2f},{100 - self.y.place(y):.2f}" for x, y in line.points]


def series(place: int) -> Literal["0", "1", "2", "3", "4", "5"]:
    return ("0", "1", "2", "3", "4", "5")[place % 6]
