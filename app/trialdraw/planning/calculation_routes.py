"""The statistical calculators. They store nothing, and any valid token may call them."""

from functools import partial

from trialdraw.access.guards import TokenHolder
from trialdraw.analysis.blinded_size import BlindedQuestion, blinded_reestimation
from trialdraw.analysis.circular import Extension, ExtensionQuestion, proschan_hunsberger
from trialdraw.analysis.combination import Combination, CombinationQuestion, combination
from trialdraw.analysis.conditional_power import ConditionalPower, PowerQuestion, conditional_power
from trialdraw.analysis.final_inference import FinalInference, InferenceQuestion, final_inference
from trialdraw.analysis.group_sequential import GroupSequential, group_sequential
from trialdraw.analysis.plans import Plan
from trialdraw.analysis.sample_size import SampleSize, SizeQuestion, sample_size
from trialdraw.analysis.survival_comparison import SurvivalComparison, SurvivalQuestion, survival_comparison
from trialdraw.analysis.unplanned import (
    ConditionalError,
    Recursive,
    RecursiveQuestion,
    UnplannedLook,
    conditional_error,
    recursive_combination,
)
from trialdraw.api.routing import api_router

router = api_router("/calculations", "Calculations")
_calculator = partial(router.post, response_model_exclude_unset=True)


@_calculator("/group-sequential")
def calculate_group_sequential(caller: TokenHolder, body: Plan) -> GroupSequential:
    """Efficacy and futility boundaries, with the power and the cost in sample size."""
    return group_sequential(body)


@_calculator("/sample-size")
def calculate_sample_size(caller: TokenHolder, body: SizeQuestion) -> SampleSize:
    """The subjects or events that a fixed or group sequential trial needs."""
    return sample_size(body)


@_calculator("/final-inference")
def calculate_final_inference(caller: TokenHolder, body: InferenceQuestion) -> FinalInference:
    """Repeated confidence intervals; and after stopping, the p-value, median-unbiased estimate and interval."""
    return final_inference(body)


@_calculator("/combination")
def calculate_combination(caller: TokenHolder, body: CombinationQuestion) -> Combination:
    """Fisher's product test or the weighted inverse normal test, on the stages so far."""
    return combination(body)


@_calculator("/conditional-error")
def calculate_conditional_error(caller: TokenHolder, body: UnplannedLook) -> ConditionalError:
    """The level that a group sequential design leaves for the rest of the trial, at any look."""
    return conditional_error(body)


@_calculator("/recursive-combination")
def calculate_recursive_combination(caller: TokenHolder, body: RecursiveQuestion) -> Recursive:
    """A product test whose number of stages need not be planned."""
    return recursive_combination(body)


@_calculator("/conditional-power")
def calculate_conditional_power(caller: TokenHolder, body: PowerQuestion) -> ConditionalPower:
    """Conditional power, and the size that reaches a target, under Cui, Hung and Wang's test."""
    return conditional_power(body)


@_calculator("/proschan-hunsberger")
def calculate_proschan_hunsberger(caller: TokenHolder, body: ExtensionQuestion) -> Extension:
    """The size and bound of a second stage, by the circular conditional error function."""
    return proschan_hunsberger(body)


@_calculator("/blinded-reestimation")
def calculate_blinded_reestimation(caller: TokenHolder, body: BlindedQuestion) -> SampleSize:
    """The sample size again, from the pooled standard deviation or rate."""
    return blinded_reestimation(body)


@_calculator("/survival")
def calculate_survival(caller: TokenHolder, body: SurvivalQuestion) -> SurvivalComparison:
    """The log-rank test, Cox's hazard ratio and Kaplan-Meier curves."""
    return survival_comparison(body)
