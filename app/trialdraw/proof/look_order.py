"""Follows looks and recommendations through a replay. The chain seals a look's figures: they are not recomputed."""

from collections.abc import Iterator

from trialdraw.proof.events.looks import LookTaken, RecommendationAccepted, RecommendationRecorded


class LookOrder:
    def __init__(self) -> None:
        self.looks = 0
        self.open: tuple[int, int, str] | None = None

    def follow(self, event: LookTaken | RecommendationRecorded | RecommendationAccepted, version: int) -> Iterator[str]:
        match event:
            case LookTaken():
                self.looks, self.open = self.looks + 1, None
                if (event.number, event.design_version) != (self.looks, version):
                    yield "the look is out of turn, or names a design that was not in force"
            case RecommendationRecorded():
                self.open = event.look, event.number, event.advice["action"]
                if event.look != self.looks:
                    yield "the recommendation is not on the latest look"
            case RecommendationAccepted():
                if (event.look, event.number, event.action) != self.open:
                    yield "what was accepted is not the committee's latest recommendation"
                self.open = None
