"""What the service and the simulator take for granted about a method, as a check that a plugin's author can run."""

import json
import traceback
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from trialdraw.design import SITE, Design, Subject
from trialdraw.design.observations import Observation
from trialdraw.methods.allocator import TOLERANCE, Allocator, Choice, Entries, MethodFailed, Notes
from trialdraw.methods.doses.supervised import approve_any_dose
from trialdraw.methods.draws import SubjectDraws, draw
from trialdraw.methods.interface import Event
from trialdraw.methods.registry import build_method, build_without_list, spelt_out
from trialdraw.simulation.cohort import Cohort, Outcomes, fixed
from trialdraw.simulation.cohort_run import run_of
from trialdraw.simulation.engine import Chance, Run, random_chance
from trialdraw.simulation.inputs import DesignSource, read_design
from trialdraw.simulation.population import Population

_SUBJECTS = 60


class _Broken(Exception):
    pass


def check_method(design: DesignSource) -> list[str]:
    """Try the design's method. Returns what is wrong with it: nothing, if it conforms."""
    design = read_design(design)
    build_without_list(design)
    problems = []
    for promise, check in CHECKS.items():
        try:
            check(design)
        except _Broken as broken:
            problems.append(f"{promise}: {broken}")
        except Exception as error:
            cause = error.__cause__ if isinstance(error, MethodFailed) and error.__cause__ else error
            place = traceback.extract_tb(cause.__traceback__)[-1]
            problems.append(f"{promise}: {cause!r}, at {place.filename}:{place.lineno}")
    return problems


def _describes_itself(design: Design) -> None:
    method = build_method(design)
    if not (method.__doc__ or "").strip():
        raise _Broken("Give the class a docstring. Its first line is the method's summary.")
    json.dumps(method.parameter_model.model_json_schema())
    for open_label in False, True:
        warnings = method.warnings(open_label=open_label)
        if not isinstance(warnings, list) or not all(isinstance(warning, str) for warning in warnings):
            raise _Broken("`warnings` must return a list of texts.")
    if build_method(spelt_out(method)).parameters != method.parameters:
        raise _Broken("Its parameters change when they are stored as JSON and read again.")


def _runs_the_same_live(design: Design) -> None:
    """Live, each subject meets a new instance, as on another replica, with nothing but the stored tallies."""
    seeds = [bytes([number]) * 32 for number in range(5)]
    cohort = _cohort(design, len(seeds))
    run = _simulate(design, cohort, partial(chance_from_seeds, seeds))
    for replicate, seed in enumerate(seeds):
        for step, (_, choice, _) in enumerate(_live(run, replicate, seed, {})):
            if choice.arm != design.open_arms[run.arms[step, replicate]].code:
                raise _Broken(f"Subject {step + 1} differs. Keep all state in tallies, and replicates apart.")


def _takes_outcomes_back(design: Design) -> None:
    allocator, seed = Allocator(build_method(design)), bytes(32)
    if not allocator.method.outcome_types:
        return
    run = _simulate(design, _cohort(design, 1), partial(chance_from_seeds, [seed]))
    entries: Entries = {}
    for step, allocation in enumerate(_live(run, 0, seed, entries)):
        corrected = dict(entries)
        for sign in 1, -1:
            allocator.observe(corrected, *allocation, _observation(run, step, 0), sign)
        if not all(np.allclose(corrected[key], entries[key], TOLERANCE, TOLERANCE) for key in entries):
            raise _Broken("An outcome that was taken back left a trace. Multiply whatever you add by `taken`.")


def _simulate(design: Design, cohort: Cohort, chance_at: Callable[[int], Chance]) -> Run:
    """If the method reads outcomes, they come late and out of order, and some are missing."""
    method, rng, shape = build_method(design), np.random.default_rng(2), cohort.shape
    if not method.outcome_types:
        return Run(method, cohort, chance_at).advance()
    kind = design.outcomes[0].type
    value = (rng.random(shape) < 0.3).astype(float) if kind == "binary" else rng.exponential(size=shape)
    event = (rng.random(shape) < 0.7) | (kind != "survival")
    known_after = np.arange(shape[0])[:, None] + rng.integers(1, 6, shape)
    outcomes = Outcomes(value, event, rng.random(shape) < 0.1, known_after)
    return run_of(method, cohort, chance_at, fixed(outcomes)).advance()


def _live(run: Run, replicate: int, seed: bytes, entries: Entries) -> Iterator[tuple[Subject, Choice, Notes]]:
    """Enrol one replicate's subjects as the service would, and report their outcomes when the simulation did."""
    design, made = run.method.design, []
    for step in range(run.sizes[replicate]):
        allocator, subject = Allocator(build_method(design)), _subject(design, run.cohort, step, replicate)
        draws = SubjectDraws(partial(draw, seed, sequence=step + 1))
        approve_any_dose(allocator, entries)
        offer = allocator.offer(entries, subject, draws)
        if offer != allocator.offer(entries, subject, draws):
            raise _Broken("Asked twice, it gave two answers. Take all chance from `draws`.")
        choice = allocator.choose(offer, draws)
        allocator.apply(entries, subject, offer, choice)
        made.append((subject, choice, offer.notes))
        yield made[-1]
        if run.method.outcome_types:
            for due in np.flatnonzero(run.outcomes.known_after[:, replicate] == step + 1).tolist():
                allocator.observe(entries, *made[due], _observation(run, due, replicate))
                if run.method.safety_outcome:
                    allocator.observe_safety(entries, *made[due][:2], Observation(value=0), 1)


def _observation(run: Run, step: int, replicate: int) -> Observation:
    value, event, missing, _ = (part[step, replicate].item() for part in run.outcomes)
    if missing:
        return Observation(missing=True)
    is_survival = run.method.design.outcomes[0].type == "survival"
    return Observation(time=value, event=event) if is_survival else Observation(value=value)


def _ignores_unknown_events(design: Design) -> None:
    method = build_method(design)
    state = {name: np.ones((2, tally.width)) for name, tally in method.tallies().items()}
    method.apply(state, Event(_cohort(design, 2).at(0)))
    if any((entry != 1).any() for entry in state.values()):
        raise _Broken("`apply` changed the state. Act only on events of the kinds that you know.")


def _holds_the_ratio(design: Design) -> None:
    method, replicates = build_method(design), 4000
    if not method.equal_slots:
        return
    arms = _simulate(design, _cohort(design, replicates), random_chance(np.random.default_rng(1), replicates)).arms
    for index, arm in enumerate(design.open_arms):
        share = design.ratio[index] / sum(design.ratio)
        errors = abs((arms == index).mean(axis=1) - share) / np.sqrt(share * (1 - share) / replicates)
        if errors.max() > 5:
            raise _Broken(f"Subject {errors.argmax() + 1} does not go to {arm.code} in its ratio. Treat slots alike.")


CHECKS: dict[str, Callable[[Design], None]] = {
    "It describes itself": _describes_itself,
    "It allocates alike live and in a simulation": _runs_the_same_live,
    "If it reads outcomes, it can take one back": _takes_outcomes_back,
    "It ignores events that it does not know": _ignores_unknown_events,
    "If it runs on equal slots, it holds the ratio at every step": _holds_the_ratio,
}


def chance_from_seeds(seeds: list[bytes], step: int) -> Chance:
    """The draws that live trials with these seeds would make."""
    return Chance(lambda label: np.array([(draw(seed, label, step + 1) >> 11) / 2**53 for seed in seeds]))


def _cohort(design: Design, replicates: int) -> Cohort:
    shape = min(_SUBJECTS, design.target_size or _SUBJECTS), replicates
    return Population.of(design, {SITE: [0.6, 0.4]}).draw(design, shape, np.random.default_rng(0))


def _subject(design: Design, cohort: Cohort, step: int, replicate: int) -> Subject:
    values = {name: levels[cohort.levels[name][step, replicate]] for name, levels in design.groups.items()}
    numbers = {name: float(column[step, replicate]) for name, column in cohort.numbers.items()}
    return Subject({**values, **numbers}, values | {SITE: str(cohort.levels[SITE][step, replicate])})
