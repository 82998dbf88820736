"""Walks a trial's events, and makes each allocation again."""

from collections import defaultdict
from collections.abc import Iterator
from math import isclose

from trialdraw.design import Design, Subject
from trialdraw.methods.allocator import TOLERANCE, Allocator, Choice, Offer
from trialdraw.methods.draws import WEIGHT_SCALE, SubjectDraws, commitment, draw
from trialdraw.methods.registry import build_method
from trialdraw.proof.events import TrialEvent
from trialdraw.proof.events.lists import ListDiscarded, ListUploaded
from trialdraw.proof.events.subjects import SubjectRandomized
from trialdraw.proof.events.trials import SiteRemoved, SiteSaved, StatusChanged, TrialActivated, TrialRegistered
from trialdraw.proof.list_chain import ListCheck
from trialdraw.validation import fold


class Replay:
    """Without the seed, the recorded draws are taken as given. With it, they are checked too."""

    def __init__(self, seed: bytes | None) -> None:
        self.seed = seed
        self.mode: str | None = None
        self.status = "draft"
        self.allocations = 0
        self.entries: dict[str, list[float]] = {}
        self.activation: TrialActivated | None = None
        self.allocator: Allocator | None = None
        self._open_sites: dict[str, bool] = {}
        self._subjects: set[str] = set()
        self._lists: defaultdict[tuple[str, ...], ListCheck] = defaultdict(ListCheck)

    def step(self, event: TrialEvent) -> Iterator[str]:
        """Take in the next event, and yield what is wrong with it."""
        match event:
            case TrialRegistered():
                self.mode = event.mode
                self._open_sites = {site["code"]: site["open"] for site in event.sites}
            case SiteSaved():
                self._open_sites[event.site] = event.open
            case SiteRemoved():
                del self._open_sites[event.site]
            case TrialActivated():
                yield from self._activate(event)
            case StatusChanged():
                if self.status in ("draft", "closed"):
                    yield f"the status was changed while the trial was {self.status}"
                self.status = event.status
            case ListUploaded():
                for part in event.parts:
                    self._lists[tuple(part.stratum)].extend(part)
            case ListDiscarded():
                if self.activation:
                    yield "the list was discarded after activation"
                self._lists.clear()
            case SubjectRandomized():
                yield from self._randomize(event)

    def _activate(self, event: TrialActivated) -> Iterator[str]:
        if self.activation:
            yield "the trial was activated a second time"
        if self.seed and commitment(self.seed) != event.seed_commitment:
            yield "the seed is not the one that was committed to"
        self.status, self.activation = "active", event
        design = Design.rejoin(event.design, event.parameters)
        self.allocator = Allocator(build_method(design, event.method_version))

    def _randomize(self, event: SubjectRandomized) -> Iterator[str]:
        self.allocations += 1
        if self.allocator is None:
            yield "a subject was randomized with no design in force"
            return
        yield from self._check_conduct(event, self.allocator.design)
        subject = self.allocator.design.subject(event.site, event.factors)
        yield from self._check_allocation(event, subject, self.allocator)

    def _check_conduct(self, event: SubjectRandomized, design: Design) -> Iterator[str]:
        if event.sequence != self.allocations:
            yield f"allocation {event.sequence} comes where allocation {self.allocations} should"
        if self.status != "active" or not self._open_sites.get(event.site):
            yield "the trial or the site was not recruiting"
        if design.target_size and self.allocations > design.target_size:
            yield "the trial was full"
        if fold(event.subject_id) in self._subjects:
            yield f"subject {event.subject_id} was randomized twice"
        self._subjects.add(fold(event.subject_id))

    def _check_allocation(self, event: SubjectRandomized, subject: Subject, allocator: Allocator) -> Iterator[str]:
        arms = [arm.code for arm in allocator.design.arms]
        listed = {}
        for row in event.list_rows:
            stratum = self._lists[allocator.design.stratum(subject)]
            listed[stratum.used] = arms.index(row.arm)
            if not stratum.comes_next(row):
                yield "the row is not the next one of the list that was uploaded"
        if event.list_rows and event.list_rows[-1].code not in (None, event.code):
            yield "the code is not the list's"

        draws = SubjectDraws(lambda label: int(event.draws[label], 16), lambda row: listed.get(row, -1))
        offer, choice = Offer(event.weights, event.notes), Choice(event.arm, event.slot)
        # The method is held to a tolerance, since floats differ between machines. The arm is held exactly.
        if not _alike(offer, allocator.offer(self.entries, subject, draws)):
            yield "the recorded probabilities are not the method's"
        if choice != allocator.choose(offer, draws):
            yield "the recorded arm is not the one that the draw gives"
        if self.seed and any(u != draw(self.seed, label, event.sequence) for label, u in draws.used.items()):
            yield "a recorded draw is not the seed's"
        allocator.apply(self.entries, subject, offer, choice)


def _alike(recorded: Offer, replayed: Offer) -> bool:
    return (
        recorded.weights.keys() == replayed.weights.keys()
        and recorded.notes.keys() == replayed.notes.keys()
        and all(
            abs(weight - again) <= TOLERANCE * WEIGHT_SCALE
            for arm, weights in recorded.weights.items()
            for weight, again in zip(weights, replayed.weights[arm], strict=True)
        )
        and all(
            isclose(note, replayed.notes[name], rel_tol=TOLERANCE, abs_tol=TOLERANCE)
            for name, note in recorded.notes.items()
        )
    )
