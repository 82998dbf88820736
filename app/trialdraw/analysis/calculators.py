"""Every calculator by its name, for callers who hold plain documents."""

from collections.abc import Callable
from typing import Any

from trialdraw.analysis.blinded_size import BlindedQuestion, blinded_reestimation
from trialdraw.analysis.changes.populations import IndexQuestion, OriginalQuestion, chow_shao, sensitivity_index
from trialdraw.analysis.changes.switching import SwitchingQuestion, switching
from trialdraw.analysis.circular import ExtensionQuestion, proschan_hunsberger
from trialdraw.analysis.combination import CombinationQuestion, combination
from trialdraw.analysis.conditional_power import PowerQuestion, conditional_power
from trialdraw.analysis.documents import Answer
from trialdraw.analysis.doses.boin import BoundariesQuestion, ChoiceQuestion, boin_boundaries, boin_choice
from trialdraw.analysis.doses.crm import PosteriorQuestion, SkeletonQuestion, crm_posterior, crm_skeleton
from trialdraw.analysis.doses.dose_response import DesignQuestion, FitQuestion, d_optimal, weibull_fit
from trialdraw.analysis.doses.three_plus_three import RuleQuestion, three_plus_three
from trialdraw.analysis.final_inference import InferenceQuestion, final_inference
from trialdraw.analysis.group_sequential import group_sequential
from trialdraw.analysis.multi_arm import MultiArmQuestion, multi_arm
from trialdraw.analysis.sample_size import SizeQuestion, sample_size
from trialdraw.analysis.selected import ClosedQuestion, closed_test
from trialdraw.analysis.survival_comparison import SurvivalQuestion, survival_comparison
from trialdraw.analysis.unplanned import RecursiveQuestion, UnplannedLook, conditional_error, recursive_combination
from trialdraw.design.plans import Plan
from trialdraw.validation import Document, match, parse

CALCULATORS: dict[str, tuple[type[Document], Callable[[Any], Answer]]] = {
    "group-sequential": (Plan, group_sequential),
    "sample-size": (SizeQuestion, sample_size),
    "final-inference": (InferenceQuestion, final_inference),
    "combination": (CombinationQuestion, combination),
    "conditional-error": (UnplannedLook, conditional_error),
    "recursive-combination": (RecursiveQuestion, recursive_combination),
    "conditional-power": (PowerQuestion, conditional_power),
    "proschan-hunsberger": (ExtensionQuestion, proschan_hunsberger),
    "blinded-reestimation": (BlindedQuestion, blinded_reestimation),
    "multi-arm": (MultiArmQuestion, multi_arm),
    "closed-test": (ClosedQuestion, closed_test),
    "survival": (SurvivalQuestion, survival_comparison),
    "boin-boundaries": (BoundariesQuestion, boin_boundaries),
    "boin-choice": (ChoiceQuestion, boin_choice),
    "crm-skeleton": (SkeletonQuestion, crm_skeleton),
    "crm-posterior": (PosteriorQuestion, crm_posterior),
    "three-plus-three": (RuleQuestion, three_plus_three),
    "d-optimal": (DesignQuestion, d_optimal),
    "weibull-fit": (FitQuestion, weibull_fit),
    "switching": (SwitchingQuestion, switching),
    "sensitivity-index": (IndexQuestion, sensitivity_index),
    "chow-shao": (OriginalQuestion, chow_shao),
}


def calculate(name: str, document: object) -> dict[str, Any]:
    """What `POST /calculations/<name>` answers to this body. Raises `Invalid` where that is a 422."""
    question, calculator = CALCULATORS[match("name", name, CALCULATORS, what="a calculator")]
    return calculator(parse(question, document)).model_dump(exclude_unset=True)
