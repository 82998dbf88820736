"""Where the recruitment chart's lines go. A template draws them, so its labels stay legible at any width."""

from dataclasses import dataclass
from datetime import date, timedelta

from trialdraw.blinded.progress import Progress

_MONTH = timedelta(days=365.25 / 12)
_SHORTEST = timedelta(days=7)


@dataclass(frozen=True)
class Chart:
    """Lines are SVG points in a square of side 100."""

    first: date
    last: date
    top: int
    recruited: str
    target: str | None
    expected: int | None
    """By now, if recruitment kept an even pace over the planned months."""


def recruitment_chart(progress: Progress, today: date | None, *, whole: bool) -> Chart | None:
    """`today` is None once recruitment has ended. The target is for the `whole` trial, not for some sites."""
    if progress.activated_at is None:
        return None
    days, start = progress.days, progress.activated_at.date()
    target = progress.target_size if whole else None
    due = start + progress.planned_months * _MONTH if target and progress.planned_months else None
    first, now = min([start, *days]), max([today or start, *days]) + timedelta(days=1)
    last = max(now, due or now, first + _SHORTEST)
    top = max(target or 0, days.total(), 2)
    top += top % 2

    def point(day: date, subjects: int) -> str:
        return f"{100 * (day - first) / (last - first):.2f},{100 - 100 * subjects / top:.2f}"

    line, total = [point(first, 0)], 0
    for day in sorted(days):
        line += [point(day, total), point(day + timedelta(days=1), total := total + days[day])]
    line.append(point(now, total))
    if target is None:
        return Chart(first, last, top, " ".join(line), None, None)
    rise = [point(start, 0), point(due, target)] if due else [point(first, target)]
    expected = round(target * min((today - start) / (due - start), 1)) if due and today else None
    return Chart(first, last, top, " ".join(line), " ".join([*rise, point(last, target)]), expected)
