"""A simulation, checked and cut into batches that can run anywhere, in any order."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from trialdraw.design import SITE, Design
from trialdraw.design.document import MOST_SITES
from trialdraw.methods.doses.cohorts import InCohorts
from trialdraw.methods.registry import AnyMethod, build_method, build_without_list, spelt_out
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.simulation import guessing
from trialdraw.simulation.balance import measure_balance
from trialdraw.simulation.cohort import Respond
from trialdraw.simulation.cohort_run import CohortRun, run_of
from trialdraw.simulation.doses import DoseAssumptions, find_doses
from trialdraw.simulation.engine import Progress, Run, batch_size, random_chance
from trialdraw.simulation.inputs import DesignSource, RowSource, read_design, read_subjects
from trialdraw.simulation.population import Population, Sample
from trialdraw.simulation.restriction import restricted
from trialdraw.simulation.results import Result, Totals
from trialdraw.simulation.staged_figures import measure_looks, true_benefits
from trialdraw.simulation.stages import StagedTrials, check_staging, largest_size
from trialdraw.simulation.truth import Truth
from trialdraw.validation import Flag, Label, Line, Number, parse

_MOST_ALLOCATIONS = 10**10
_MOST_STEPS = 10**8

Shares = Annotated[list[Annotated[Number, Field(ge=0, le=1)]], Field(min_length=1, max_length=MOST_SITES)]
Shift = Annotated[Number, Field(ge=-100, le=100)]


class Scenario(DoseAssumptions):
    design: Design
    subjects: Annotated[int, Field(strict=True, ge=1, le=100_000)]
    replicates: Annotated[int, Field(strict=True, ge=1, le=10_000_000)]
    seed: Label = Field("1", description="A number, or any text.", json_schema_extra={"type": ["integer", "string"]})
    population: dict[Label, Shares] = Field(
        {}, description="By factor, each level's probability. Even if left out. `site` gives several sites."
    )
    columns: dict[Label, Line] = Field({}, description="The sample's headings, where they are not the factors' names.")
    in_order: Flag = Field(False, description="Take the sample's rows from the top, rather than with replacement.")
    selection_bias: Shift = Field(0.25, description="How much a guessing site can shift an outcome, in SDs.")
    time_trend: Shift = Field(1, description="How far the mean outcome drifts over the trial, in SDs.")

    @property
    def largest(self) -> int:
        return largest_size(self.design, self.subjects) if self.truth else self.subjects


class Plan(BaseModel):
    scenario: Scenario
    method_version: int
    source: Population | Sample
    batch_size: int

    @classmethod
    def of(cls, scenario: Scenario, sample: RowSource | Sample | None = None, *, own_outcomes: bool = False) -> Self:
        """With `own_outcomes`, the caller will give each batch its outcomes."""
        method = build_without_list(scenario.design)
        if own_outcomes and isinstance(method, InCohorts):
            raise Invalid(Fault("design.method.name", "A dose-finding trial cannot be run again on its own outcomes."))
        scenario.check_doses(method, scenario.subjects, scenario.replicates)
        with_outcomes = Truth.of(scenario.design, scenario) is not None or own_outcomes or scenario.curve is not None
        if method.outcome_types and not with_outcomes:
            raise Invalid(Fault("truth", "This method adapts to outcomes, so say what is true of each arm."))
        source = _source(scenario, method, sample)
        if (truth := Truth.of(scenario.design, scenario)) and not isinstance(method, InCohorts):
            check_staging(method, scenario.largest)
            true_benefits(scenario.design, truth, source)
        size = batch_size(method, source.sizes, scenario.largest, with_outcomes=with_outcomes)
        most = min(_MOST_ALLOCATIONS, _MOST_STEPS * size) // scenario.largest
        if scenario.replicates > most:
            message = f"That would take hours. With this design and this many subjects the limit is {most:,}."
            raise Invalid(Fault("replicates", message, scenario.replicates))
        scenario = scenario.model_copy(update={"design": spelt_out(method)})
        return cls(scenario=scenario, method_version=method.version, source=source, batch_size=size)

    @cached_property
    def method(self) -> AnyMethod:
        return build_method(self.scenario.design, self.method_version)

    @cached_property
    def truth(self) -> Truth | None:
        return Truth.of(self.scenario.design, self.scenario)

    @property
    def batches(self) -> int:
        return -(-self.scenario.replicates // self.batch_size)

    def start(self, batch: int, respond: Respond | None = None) -> tuple[Run, np.random.Generator]:
        """The batch before its first subject, and its generator, for whatever is drawn afterwards."""
        scenario = self.scenario
        rng = np.random.default_rng([int.from_bytes(hashlib.sha256(scenario.seed.encode()).digest()), batch])
        replicates = (scenario.replicates + batch) // self.batches
        cohort = self.source.draw(scenario.design, (scenario.largest, replicates), rng)
        if scenario.design.population:
            cohort = restricted(scenario.design, scenario.design.population, cohort, rng)
        if self.truth:
            # From a generator of its own, so that a truth changes no allocation unless the method reads it.
            respond = self.truth.draw(cohort, rng.spawn(1)[0])
        return run_of(self.method, cohort, random_chance(rng, replicates), respond), rng

    def within(self, batch: int, progress: Progress | None) -> Progress:
        """Turns the share of one batch that is done into that of the whole."""
        return lambda share: progress and progress((batch + share) / self.batches)

    def run(self, batch: int, progress: Progress | None = None) -> Totals:
        run, rng = self.start(batch)
        if isinstance(run, CohortRun):
            shifts = self.scenario.model_dump(include={"selection_bias", "time_trend"})
            rates = self.truth.centres[0] if self.truth else None
            run, figures = find_doses(run, rng, self.scenario, rates, shifts, self.within(batch, progress))
            return self.measure(run, rng, figures)
        run.advance(progress=self.within(batch, progress))
        if not self.truth:
            return self.measure(run, rng)
        trials = StagedTrials(run, self.truth, self.scenario.subjects, rng.spawn(1)[0])
        benefits = true_benefits(self.scenario.design, self.truth, self.source)
        return self.measure(run, rng, dict(measure_looks(trials, benefits)))

    def measure(self, run: Run, rng: np.random.Generator, found: Mapping[str, NDArray[Any]] | None = None) -> Totals:
        """`found` are the figures of the trials' own analysis."""
        scenario, design, cohort = self.scenario, self.scenario.design, run.cohort
        taken = run.arms == np.arange(len(design.ratio), dtype=np.int8)[:, None, None]
        figures: dict[str, NDArray[Any]] = dict(measure_balance(design, cohort, run.arms, taken))
        figures["forced"] = guessing.how_many(run.forced) / run.sizes.clip(1)

        whole = at_site = guessing.watch(design, cohort.cells([]), taken)
        guessed = guessing.correct_guesses(whole.behind, taken, run.sizes)
        figures["correct_guesses"] = figures["correct_guesses_at_site"] = guessed
        if cohort.sizes[SITE] > 1:
            at_site = guessing.watch(design, cohort.cells([SITE]), taken)
            figures["correct_guesses_at_site"] = guessing.correct_guesses(at_site.behind, taken, run.sizes)
        if run.sizes.min() < scenario.largest:
            at_site.behind[:] &= run.arms >= 0
        shifts = scenario.model_dump(include={"selection_bias", "time_trend"})
        figures.update(guessing.false_positives(design, at_site.behind, taken, rng, **shifts))
        figures.update(found or {})
        return Totals.of(figures.items(), whole.balanced[: scenario.subjects])

    def run_all(self, progress: Progress | None = None) -> Result:
        batches = (self.run(batch, progress) for batch in range(self.batches))
        return sum(batches, next(batches)).result()


def _source(scenario: Scenario, method: AnyMethod, sample: RowSource | Sample | None) -> Population | Sample:
    if sample is None:
        for name in "columns", "in_order":
            if getattr(scenario, name):
                raise Invalid(Fault(name, "This needs a sample."))
        return Population.of(scenario.design, scenario.population)
    if scenario.population:
        raise Invalid(Fault("population", "Give this or a sample, not both."))
    if not isinstance(sample, Sample):
        with faults_under("sample"):
            subjects, _ = read_subjects(method, sample, scenario.columns)
        sample = Sample.of(scenario.design, subjects, in_order=scenario.in_order)
    if sample.in_order and scenario.largest > len(sample):
        raise Invalid(Fault("subjects", f"In order, the sample has only {len(sample):,}.", scenario.subjects))
    return sample


def simulate(
    design: DesignSource,
    *,
    subjects: int | None = None,
    replicates: int = 10_000,
    seed: int | str = 1,
    population: Mapping[str, Sequence[float]] | None = None,
    sample: RowSource | None = None,
    columns: Mapping[str, str] | None = None,
    in_order: bool = False,
    selection_bias: float = 0.25,
    time_trend: float = 1,
    truth: Mapping[str, float | Mapping[str, float]] | None = None,
    subgroups: Sequence[Mapping[str, Any]] = (),
    drift: float = 0,
    delay: int = 0,
    missing: float = 0,
    accrual: float = 1,
    follow_up: float | None = None,
    target: float | None = None,
    toxicity: Mapping[str, float] | None = None,
    curve: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run the design `replicates` times. docs/simulation.md describes the arguments and the result."""
    return plan_for(
        design,
        sample,
        subjects=subjects,
        replicates=replicates,
        seed=seed,
        population=population or {},
        columns=columns or {},
        in_order=in_order,
        selection_bias=selection_bias,
        time_trend=time_trend,
        truth=truth or {},
        subgroups=subgroups,
        drift=drift,
        delay=delay,
        missing=missing,
        accrual=accrual,
        follow_up=follow_up,
        target=target,
        toxicity=toxicity or {},
        curve=curve,
    ).run_all(progress)


def plan_for(
    source: DesignSource, sample: RowSource | Sample | None, *, own_outcomes: bool = False, **options: Any
) -> Plan:
    design = read_design(source)
    options = {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}
    if options["subjects"] is None:
        if design.target_size is None:
            raise Invalid(Fault("subjects", "Say how many, since the design has no target_size."))
        options["subjects"] = design.target_size
    return Plan.of(parse(Scenario, options | {"design": design}), sample, own_outcomes=own_outcomes)
