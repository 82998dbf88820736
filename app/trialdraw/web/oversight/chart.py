"""Recruitment over time, against the target."""

from dataclasses import dataclass
from datetime import date, timedelta

from trialdraw.blinded.progress import Progress
from trialdraw.web.plots import Axis, Line, Plot, Point
from trialdraw.web.rendering import day_in_words

_MONTH = timedelta(days=365.25 / 12)
_SHORTEST = timedelta(days=7)


@dataclass(frozen=True)
class Chart:
    plot: Plot
    target: int | None
    expected: int | None
    """By now, if recruitment kept an even pace over the planned months."""


def recruitment_chart(progress: Progress, today: date | None, *, whole: bool) -> Chart | None:
    """`today` is None once recruitment has ended. The target is for the `whole` trial, not for some sites."""
    if progress.activated_at is None:
        return None
    days, start = progress.days, progress.activated_at.date()
    start = min([start, *(day for day in days if (start - day).days > 1)])  # A trial that moved here began earlier.
    target = progress.target_size if whole else None
    due = start + progress.planned_months * _MONTH if target and progress.planned_months else None
    first, now = min([start, *days]), max([today or start, *days]) + timedelta(days=1)
    last = max(now, due or now, first + _SHORTEST)

    def point(day: date, subjects: int) -> Point:
        return (day - first).days, subjects

    recruited, total = [point(first, 0)], 0
    for day in sorted(days):
        recruited += [point(day, total), point(day + timedelta(days=1), total := total + days[day])]
    lines = [Line("Randomized", [*recruited, point(now, total)])]
    if target:
        rise = [point(start, 0), point(due, target)] if due else [point(first, target)]
        lines.append(Line("Target", [*rise, point(last, target)], "good"))
    dates = Axis(0, (last - first).days, [day_in_words(first), day_in_words(last)])
    described = f"Subjects over time: {total} since {day_in_words(first)}"
    expected = round(target * min((today - start) / (due - start), 1)) if target and due and today else None
    return Chart(Plot(described, dates, Axis.over([target or 0, total, 5]), lines), target, expected)
