"""A trial in memory, through the same allocator that the service uses."""

from tests.support.trials import SEED, design
from trialdraw.design import Design
from trialdraw.methods.allocator import Allocator, Choice, Offer
from trialdraw.methods.draws import WEIGHT_SCALE, SubjectDraws, draw
from trialdraw.methods.registry import build_method
from trialdraw.validation import parse


def method_for(**changes):
    return build_method(parse(Design, design(**changes)))


class OfflineTrial:
    def __init__(self, seed=SEED, **changes):
        self.seed = seed
        self.allocator = Allocator(method_for(**changes))
        self.entries = {}
        self.sequence = 0

    def probabilities(self, site="01", **factors):
        """By arm, for the next subject."""
        offer = self.allocator.offer(self.entries, self.allocator.design.subject(site, factors), self._draws())
        return [sum(weights) / WEIGHT_SCALE for weights in offer.weights.values()]

    def enrol(self, site="01", **factors):
        subject, draws = self.allocator.design.subject(site, factors), self._draws()
        offer = self.allocator.offer(self.entries, subject, draws)
        choice = self.allocator.choose(offer, draws)
        self.allocator.apply(self.entries, subject, offer, choice)
        self.sequence += 1
        return offer, choice

    def slots(self, site="01", **factors):
        """Enrol, and return each slot's probability and the slot that was taken, counted across the arms."""
        offer, choice = self.enrol(site, **factors)
        slots = [(arm, slot) for arm, weights in offer.weights.items() for slot in range(len(weights))]
        return [offer.weights[arm][slot] / WEIGHT_SCALE for arm, slot in slots], slots.index((choice.arm, choice.slot))

    def place(self, arm, site="01", slot=0, **factors):
        """Put a subject on an arm, whatever the method would do."""
        subject = self.allocator.design.subject(site, factors)
        self.allocator.apply(self.entries, subject, Offer({}, {}), Choice(arm, slot))

    def _draws(self):
        return SubjectDraws(lambda label: draw(self.seed, label, self.sequence + 1))
