"""The log-rank test, Cox's hazard ratio and Kaplan-Meier curves, from a time and an event flag for each subject."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trialdraw.analysis.numerics import Values, ratio, solve


class _RiskSets(NamedTuple):
    """An item for each time in each stratum at which there is an event. A subject censored then is still at risk."""

    stratum: Values
    time: Values
    at_risk: Values
    events: Values
    treated_at_risk: Values
    treated_events: Values


def _risk_sets(time: Values, event: Values, treated: Values, stratum: Values) -> _RiskSets:
    columns = [np.ravel(column) for column in np.broadcast_arrays(time, event, treated, stratum)]
    order = np.lexsort((columns[0], columns[3]))
    time, event, treated, stratum = (column[order] for column in columns)
    edges = np.flatnonzero(np.r_[True, (time[1:] != time[:-1]) | (stratum[1:] != stratum[:-1]), True])[: len(time) + 1]
    first, after_ties = edges[:-1], edges[1:]
    after_stratum = np.searchsorted(stratum, stratum[first], side="right")

    def count(flags: Values, end: Values) -> Values:
        before = np.append(0.0, np.cumsum(flags))
        return before[end] - before[first]

    events = count(event, after_ties)
    table = stratum[first], time[first], 1.0 * (after_stratum - first), events
    treated_table = count(treated, after_stratum), count(event * treated, after_ties)
    return _RiskSets(*(column[events > 0] for column in (*table, *treated_table)))


class LogRank(NamedTuple):
    score: Values
    """Expected minus observed events on treatment: positive when it has the fewer."""
    variance: Values

    @property
    def z(self) -> Values:
        return ratio(self.score, np.sqrt(np.maximum(self.variance, 0)))


def log_rank(time: Values, event: Values, treated: Values, stratum: Values = 0) -> LogRank:
    """Subjects run along the last axis, and trials along any others. Strata are numbered from 0."""
    return log_ranks(time, event, treated, stratum)(1)


def log_ranks(time: Values, event: Values, treated: Values, stratum: Values) -> Callable[[float], LogRank]:
    """The test of any hazard ratio, from one sorting of the data."""
    trials = np.broadcast(time, event, treated, stratum).shape[:-1]
    count, strata = int(np.prod(trials)), int(np.max(stratum, initial=0)) + 1
    sets = _risk_sets(time, event, treated, np.arange(count).reshape(*trials, 1) * strata + np.asarray(stratum, int))
    trial, ties = sets.stratum // strata, ratio(sets.at_risk - sets.events, sets.at_risk - 1)

    def at(null: float) -> LogRank:
        share = null * sets.treated_at_risk / (sets.at_risk + (null - 1) * sets.treated_at_risk)
        score, variance = sets.events * share - sets.treated_events, sets.events * share * (1 - share) * ties
        return LogRank(*(np.bincount(trial, x, count).reshape(trials)[()] for x in (score, variance)))

    return at


def cox(time: Values, event: Values, treated: Values, stratum: Values = 0) -> tuple[float, float] | None:
    """One trial's log hazard ratio and its standard error, with Efron's ties. None if no finite ratio fits best."""
    return _efron(_risk_sets(time, event, treated, stratum))


def cox_with_switches(
    time: Values, event: Values, treated: Values, switch: Values, stratum: Values = 0
) -> tuple[float, float] | None:
    """The same for the treatment in force: each subject's first up to their `switch`, and the other after it."""
    switched, stratum = switch < time, np.broadcast_to(stratum, np.shape(time))
    sets = _risk_sets(time, event, treated ^ switched, stratum)
    # So far everyone counts under their last treatment. Move back those whose switch is still to come.
    for group in np.unique(stratum[switched]):
        for first, sign in (True, 1), (False, -1):
            switches, here = np.sort(switch[switched & (stratum == group) & (treated == first)]), sets.stratum == group
            sets.treated_at_risk[here] += sign * (len(switches) - np.searchsorted(switches, sets.time[here]))
    return _efron(sets)


def _efron(sets: _RiskSets) -> tuple[float, float] | None:
    # Efron: at the j-th of d tied events, each of the tied subjects is still at risk with weight 1 - j / d.
    tie = np.repeat(np.arange(len(sets.events)), sets.events.astype(int))
    gone = (np.arange(len(tie)) - np.searchsorted(tie, tie)) / sets.events[tie]
    on_treatment = sets.treated_at_risk[tie] - gone * sets.treated_events[tie]
    on_control = (sets.at_risk - sets.treated_at_risk)[tie] - gone * (sets.events - sets.treated_events)[tie]
    observed = sets.treated_events.sum()
    if not np.sum(on_control == 0) < observed < np.sum(on_treatment > 0):
        return None

    def shares(log_ratio: float) -> Values:
        return on_treatment / (on_treatment + on_control * np.exp(-log_ratio))

    estimate = solve(lambda log_ratio: shares(log_ratio).sum() - observed, -40, 40)
    return estimate, float(np.sum(shares(estimate) * (1 - shares(estimate))) ** -0.5)


class Curve(NamedTuple):
    """A Kaplan-Meier curve: time 0, then each time at which it falls."""

    time: Values
    survival: Values
    log_se: Values
    """Greenwood's standard error of log survival. It means nothing once survival is 0."""

    def at(self, times: Values) -> "Curve":
        step = np.searchsorted(self.time, times, side="right") - 1
        return Curve(times, self.survival[step], self.log_se[step])

    def median(self) -> float | None:
        """Where the curve rests at exactly a half before falling again, the middle of that stretch."""
        reached, passed = (self.time[self.survival < 0.5 + slack] for slack in (1e-9, -1e-9))
        return float(np.mean([reached[0], *passed[:1]])) if len(reached) else None


def kaplan_meier(time: Values, event: Values) -> Curve:
    sets = _risk_sets(time, event, 0, 0)
    survival = np.cumprod(1 - sets.events / sets.at_risk)
    greenwood = np.cumsum(ratio(sets.events, sets.at_risk * (sets.at_risk - sets.events)))
    return Curve(np.append(0, sets.time), np.append(1, survival), np.sqrt(np.append(0, greenwood)))
