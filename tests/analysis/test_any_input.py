"""Whatever the input, a calculator gives finite numbers or says what is wrong. A numpy warning fails these too."""

import json

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from trialdraw.analysis import Invalid, calculate
from trialdraw.analysis.calculators import CALCULATORS

one_of, record = st.sampled_from, st.fixed_dictionaries


def number(low, high, *usual):
    return one_of([*usual, low, high]) | st.floats(low, high)


def exactly(count, items):
    return st.lists(items, min_size=count, max_size=count)


ALPHA, P = number(1e-6, 0.4999999, 0.025), number(5e-324, 1, 0.02, 0.1, 0.3)
AMOUNT, POSITIVE = number(-1e9, 1e9, 0, 0.3, -1), number(1e-9, 1e9, 1, 10)
RATE, MARGIN = number(1e-6, 1 - 1e-6, 0.3, 0.5), number(-0.99, 0.99, 0, -0.1)
RATIO, POWER, Z = number(0.01, 100, 1), number(0.1, 0.9999, 0.8), number(-40, 40, 0.5, 1.5)
LEVEL, HAZARD, TIME = number(1e-9, 1, 0.5, 0.9), number(0.01, 100, 0.7, 1), number(0.001, 1e5, 12)
SIZE, SIDE, TEST = one_of([2, 3, 50, 10_000_000]), one_of(["upper", "lower"]), one_of(["z", "t"])


def looks(least=0):
    interim = st.sets(one_of([1, 2, 500, 998, 999]) | st.integers(1, 999), min_size=least, max_size=5)
    return interim.map(lambda thousandths: [*sorted(x / 1000 for x in thousandths), 1])


def families(key, plain, **ranges):
    ranges |= {"spending_power": (0.1, 15, 2), "spending_hwang_shih_decani": (-40, 10, 0)}
    named = [record({key: st.just(name), "parameter": number(*span)}) for name, span in ranges.items()]
    return st.one_of(record({key: one_of([*plain, "spending_obrien_fleming", "spending_pocock"])}), *named)


@st.composite
def plans(draw, least=0):
    t = draw(looks(least))
    plan = {"information": t, "alpha": draw(ALPHA), "beta": draw(number(1e-4, 0.9, 0.2, 0.1))}
    plan |= draw(families("boundary", ["obrien_fleming", "pocock", "haybittle_peto", "none"], wang_tsiatis=(-0.5, 1)))
    bounds = record({"bounds": exactly(len(t) - 1, st.none() | number(-10, 10, 0, 0.5))})
    futility = draw(st.none() | bounds | families("spending", []))
    return plan | {"futility": futility and futility | {"binding": draw(st.booleans())}}


@st.composite
def combinations(draw):
    plan = draw(plans(least=1))
    t = plan["information"]
    p_values = {"p_values": draw(st.lists(P, max_size=len(t)))}
    if draw(st.booleans()):
        return plan | p_values | {"method": "inverse_normal"}
    rule = draw(one_of(["equal_alpha", "full_alpha", "given_alpha_1", *["no_interaction"] * (len(t) == 3)]))
    first = draw(number(1e-9, plan["alpha"] * 0.999999)) if rule == "given_alpha_1" else None
    futility = draw(record({"alpha_0": st.none() | exactly(len(t) - 1, LEVEL), "binding": st.booleans()}))
    return (
        p_values
        | futility
        | {"method": "fisher", "information": t, "alpha": plan["alpha"], "rule": rule, "alpha_1": first}
    )


@st.composite
def trials(draw, running):
    plan, binary = draw(plans(least=running)), draw(st.booleans())
    counts = SIZE.flatmap(lambda n: record({"n": st.just(n), "events": one_of([n // 2, 0, 1, n])}))
    arm = counts if binary else record({"n": SIZE, "mean": AMOUNT, "sd": POSITIVE})
    left = len(plan["information"])
    stages = draw(st.lists(record({"treatment": arm, "control": arm}), min_size=1, max_size=left - running))
    fields = {"direction": SIDE, "null_difference": MARGIN if binary else AMOUNT} | ({} if binary else {"test": TEST})
    if running:
        assumed = {"treatment_rate": RATE, "control_rate": RATE} if binary else {"difference": AMOUNT, "sd": POSITIVE}
        fields |= {"assumed": record({}, optional=assumed), "allocation_ratio": RATIO, "target_power": POWER}
        fields["n_planned"] = exactly(left - len(stages), number(1, 1e9, 100))
    else:
        fields["method"] = one_of(["group_sequential", "inverse_normal"])
    return {"endpoint": "rates" if binary else "means", "design": plan, "stages": stages} | draw(record(fields))


def sized(endpoint, **fields):
    return record({"endpoint": st.just(endpoint), "design": plans(), "allocation_ratio": RATIO} | fields)


FOLLOW_UP = record({"time": number(0, 1e9, 1, 2), "event": st.booleans(), "stratum": one_of([None, "a", 1])})
ARM = st.lists(FOLLOW_UP, min_size=1, max_size=8)
STEP = record({"p": P}, optional={"alpha_1": number(0, 1, 0.001), "alpha_0": LEVEL})
ACCRUAL = {"control_median": TIME, "accrual_time": TIME, "follow_up_time": number(0, 1e5)}
QUESTIONS = {
    "group-sequential": plans(),
    "sample-size": sized("means", difference=AMOUNT, sd=POSITIVE, null_difference=AMOUNT, test=TEST)
    | sized("rates", treatment_rate=RATE, control_rate=RATE, null_difference=MARGIN)
    | sized("survival", hazard_ratio=HAZARD, null_hazard_ratio=HAZARD, **ACCRUAL),
    "final-inference": trials(running=False),
    "combination": combinations(),
    "conditional-error": record({"design": plans(), "information": number(5e-324, 1 - 1e-16, 0.5, 0.999), "z": Z}),
    "recursive-combination": record(
        {"alpha": ALPHA, "stages": st.lists(STEP, min_size=1, max_size=4), "final_p": st.none() | P}
    ),
    "conditional-power": trials(running=True),
    "proschan-hunsberger": record(
        {"alpha": ALPHA, "alpha_0": number(1e-6, 0.5, 0.5), "z": Z, "n": number(2, 1e9), "allocation_ratio": RATIO},
        optional={"assumed_effect": AMOUNT, "target_power": POWER},
    ),
    "blinded-reestimation": sized("means", difference=AMOUNT, pooled_sd=POSITIVE, test=TEST)
    | sized("rates", difference=MARGIN | AMOUNT, pooled_rate=RATE, null_difference=MARGIN | AMOUNT),
    "survival": record({"treatment": ARM, "control": ARM, "km_times": st.lists(number(0, 1e9, 1), max_size=3)}),
}


@st.composite
def selections(draw):
    plan, binary, stages = draw(plans(least=1)), draw(st.booleans()), draw(one_of([1, 2]))

    def group(stays):
        n = draw(exactly(stays, SIZE))
        events = {"events": [draw(one_of([x // 2, 0, x])) for x in n]}
        lists = events if binary else {"mean": draw(exactly(stays, AMOUNT)), "sd": draw(exactly(stays, POSITIVE))}
        return {name: items + [None] * (stages - stays) for name, items in (lists | {"n": n}).items()}

    def pair(stays):
        return {"treatment": group(stays), "control": group(stays)}

    arms = {
        "kind": "multi_arm",
        "control": group(stages),
        "arms": {"a": group(1), "b": group(stages), "c": group(stages)},
    }
    populations = {"kind": "enrichment", "subgroup": pair(stages), "complement": pair(draw(one_of([1, stages])))}
    tests = {"intersection_test": one_of(["dunnett", "simes", "bonferroni"])} | ({} if binary else {"test": TEST})
    return (
        draw(one_of([arms, populations]))
        | draw(record(tests))
        | {"endpoint": "rates" if binary else "means", "design": plan}
    )


QUESTIONS["closed-test"] = selections()
QUESTIONS["multi-arm"] = st.builds(dict, QUESTIONS["sample-size"], arms=one_of([1, 3, 49]))


@st.composite
def by_dose(draw, **fields):
    n = draw(st.lists(one_of([0, 3, 6, 1000]), min_size=4, max_size=4))
    return draw(record(fields)) | {"n": n, "toxicities": [draw(one_of([0, x // 3, x])) for x in n]}


@st.composite
def switches(draw):
    time = draw(st.lists(number(0, 1e9, 1, 2, 5), min_size=2, max_size=8))
    columns = {name: draw(exactly(len(time), one_of([0, 1]))) for name in ("arm", "event")}
    on = [t * draw(one_of([0, 0.5, 1])) for t in time]
    return {"data": columns | {"time": time, "time_on_treatment": on, "censor_time": [max(time)] * len(time)}}


def versions(**fields):
    return record({"versions": st.lists(record({"n": SIZE, "mean": AMOUNT, "sd": POSITIVE} | fields), min_size=2)})


TARGET, DOSE = number(0.05, 0.6, 0.25), number(0, 1, 0.5)
LINK = {"target": TARGET, "model": one_of(["empiric", "logistic"]), "intercept": number(1, 10, 3)}
SKELETON = st.sets(number(1e-6, 0.999, 0.1, 0.2, 0.3), min_size=4, max_size=4).map(sorted)
QUESTIONS |= {
    "boin-boundaries": record({"target": TARGET}, optional={"p_safe": RATE, "elimination_cutoff": number(0.5, 1)}),
    "boin-choice": by_dose(target=TARGET),
    "crm-skeleton": record(
        LINK | {"doses": one_of([2, 50]), "prior_mtd": one_of([1, 2, 50]), "halfwidth": number(0.005, 0.3, 0.04)}
    ),
    "crm-posterior": by_dose(**LINK, skeleton=SKELETON, prior_sd=number(0.1, 5)),
    "three-plus-three": record({"toxicity": st.lists(DOSE, min_size=1), "confirm": st.booleans()}),
    "d-optimal": record(
        {"beta": exactly(3, number(-100, 100, 1, 2)), "scale": number(0.01, 100, 1), "follow_up": POSITIVE},
        optional={"doses": st.just([0, 0.001, 0.5, 1])},
    ),
    "weibull-fit": record({"subjects": st.lists(record({"dose": DOSE, "time": POSITIVE, "event": st.booleans()}))}),
    "switching": switches(),
    "sensitivity-index": versions(),
    "chow-shao": versions(covariates=exactly(1, AMOUNT)),
}


def check_sense(question, answer):
    json.dumps(answer, allow_nan=False)
    if "alpha_spent" in answer:
        assert answer["alpha_spent"][-1] == pytest.approx(question.get("design", question)["alpha"], rel=1e-4)
    if "power" in answer:
        assert answer["power"][-1] == pytest.approx(1 - question["beta"], abs=1e-6)
        assert answer["inflation_factor"] > 1 - 1e-5
    for field in "p_value", "conditional_error", "conditional_power":
        assert all(0 <= chance <= 1 for chance in np.ravel(answer.get(field)) if chance is not None)
    assert answer.get("n_total", 1) > 0


@pytest.mark.parametrize("name", CALCULATORS)
def test_any_question_gets_a_sensible_answer_or_a_refusal(name):
    answered = []

    @settings(max_examples=15 if name == "multi-arm" else 60)
    @given(QUESTIONS[name])
    def ask(question):
        try:
            answer = calculate(name, question)
        except Invalid as invalid:
            event(f"Refused: {invalid.faults[0].field}")
        else:
            check_sense(question, answer)
            answered.append(answer)

    ask()
    assert len(answered) >= (5 if name == "multi-arm" else 10)
