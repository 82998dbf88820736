from dataclasses import replace

import numpy as np
import pytest

from tests.support.trials import design, every_adaptive_method, every_method
from trialdraw.methods import Observed, Proposal
from trialdraw.methods.registry import installed
from trialdraw.methods.restricted import Efron
from trialdraw.methods.winners import PlayTheWinner
from trialdraw.simulation import check_method


@pytest.mark.parametrize("name", every_method() | every_adaptive_method())
def test_every_built_in_method_conforms(name):
    assert check_method((every_method() | every_adaptive_method())[name]) == []


class Undescribed(Efron):
    pass


class Remembers(Efron):
    """Keeps state on the instance."""

    calls = 0

    def propose(self, state, subjects, draws):
        self.calls += 1
        return super().propose({"counts": state["counts"] * (self.calls < 5)}, subjects, draws)


class MixesReplicates(Efron):
    """Sums over the wrong axis."""

    def probabilities(self, counts):
        return super().probabilities(counts * 0 + counts.sum(axis=0))


class RollsItsOwn(Efron):
    """Uses chance that cannot be replayed."""

    def probabilities(self, counts):
        return np.random.default_rng().dirichlet(np.ones(self.slots), len(counts))


class CountsAnything(Efron):
    """Takes every event for an allocation."""

    def apply(self, state, event):
        state["counts"] += getattr(event, "taken", 1)


class FavoursTheFirst(Efron):
    """Does not share ties."""

    def probabilities(self, counts):
        return np.eye(self.slots)[counts.argmin(axis=1)]


class FallsShort(Efron):
    """Does not add up."""

    def propose(self, state, subjects, draws):
        return Proposal(np.full_like(state["counts"], 0.1))


class WarnsAnyhow(Efron):
    """Takes no `open_label`."""

    def warnings(self):
        return []


class TalliesByLetter(Efron):
    """Forgets a comma."""

    by = "sex"


class StopsAtTen(Efron):
    """Refuses the eleventh."""

    def propose(self, state, subjects, draws):
        return Proposal(self.probabilities(state["counts"]), refusals={"Full.": state["counts"].sum(axis=1) >= 10})


class NeverForgets(PlayTheWinner):
    """Counts an outcome that is taken back as one more."""

    def apply(self, state, event):
        super().apply(state, replace(event, taken=abs(event.taken)) if isinstance(event, Observed) else event)


class HearsEveryReplicate(PlayTheWinner):
    """Takes it that every replicate has an outcome whenever one has."""

    def apply(self, state, event):
        if isinstance(event, Observed):
            event = replace(event, taken=event.taken + ~event.taken.any(axis=1, keepdims=True))
        super().apply(state, event)


@pytest.mark.parametrize(("method", "complaint"), [(NeverForgets, "left a trace"), (HearsEveryReplicate, "apart")])
def test_each_mistake_with_outcomes_is_found(monkeypatch, method, complaint):
    monkeypatch.setitem(installed(), "play_the_winner", {1: method})
    [found] = check_method(every_adaptive_method()["play_the_winner"])
    assert complaint in found


def test_a_method_may_refuse_beyond_the_target_size(monkeypatch):
    monkeypatch.setitem(installed(), "efron", {1: StopsAtTen})
    assert check_method(design(method={"name": "efron"}, target_size=10)) == []
    assert "refused subject 11" in check_method(design(method={"name": "efron"}, target_size=11))[0]


@pytest.mark.parametrize(
    ("method", "complaint"),
    [
        (Undescribed, "docstring"),
        (Remembers, "Keep all state in tallies"),
        (MixesReplicates, "replicates apart"),
        (RollsItsOwn, "Asked twice"),
        (CountsAnything, "events of the kinds that you know"),
        (FavoursTheFirst, "Treat slots alike"),
        (FallsShort, "do not add up to 1"),
        (WarnsAnyhow, "open_label"),
        (TalliesByLetter, "tuple of factors"),
    ],
)
def test_each_kind_of_mistake_is_found(monkeypatch, method, complaint):
    monkeypatch.setitem(installed(), "efron", {1: method})
    assert complaint in " ".join(check_method(every_method()["efron"]))
