"""A design in words, for the protocol and the report.

Blinded roles read these, so they are made from the design without its parameters. Each sentence must then hold for
any parameters: blocks may have one size, a coin may leave nothing to chance, and a factor may have no weight.
"""

from collections.abc import Iterator, Sequence

from trialdraw.design import SITE, Design
from trialdraw.methods.registry import newest

# A method's title, and how "Allocation uses …" ends.
_METHODS = {
    "adaptive_coin": ("Adaptive biased coin", "the adaptive biased coin of Wei and Smith"),
    "atkinson": ("Atkinson's optimal coin", "Atkinson's optimal biased coin, for a linear model of the factors"),
    "atkinson_variance": ("Atkinson's coin for variances", "Atkinson's biased coin for unequal variances"),
    "big_stick": ("Big stick", "the big stick design, which is random within a limit on the arms' imbalance"),
    "block_urn": ("Block urn", "the block urn design of Zhao and Weng"),
    "complete": ("Complete randomization", "complete randomization, in which no allocation bears on another"),
    "efron": ("Efron's biased coin", "Efron's biased coin design, which favours the arm that is furthest behind"),
    "frane": ("Frane's method", "Frane's method, which favours the arm that leaves the least significant imbalance"),
    "list": ("Uploaded list", "a list that is drawn up in advance, and whose entries are used in order"),
    "marginal_urn": ("Marginal urn", "Wei's marginal urn design, which keeps an urn for each level of each factor"),
    "min_failures": ("Fewest failures", "the optimal allocation of Rosenberger and others, for the fewest failures"),
    "minimization": ("Minimization", "minimization, as described by Pocock and Simon"),
    "neyman": ("Neyman allocation", "Neyman allocation, which favours the arms whose outcomes vary more"),
    "permuted_blocks": ("Permuted blocks", "randomly permuted blocks"),
    "play_the_winner": ("Play the winner", "the randomized play-the-winner rule of Wei and Durham"),
    "thompson": ("Thompson's rule", "Thompson's rule, from the posterior probability that each arm is the best"),
    "urn": ("Wei's urn", "Wei's urn design"),
    "zelen": ("Big stick by site", "a big stick design, which is random within a limit on each site's imbalance"),
}
_USUAL = ("complete", "list", "minimization", "permuted_blocks")


def title_of_method(name: str) -> str:
    return _METHODS[name][0] if name in _METHODS else name.replace("_", " ").capitalize()


def summary_of_method(name: str) -> str:
    return (newest()[name].__doc__ or "").strip().partition("\n")[0] if name in newest() else ""


def methods_in_words() -> list[tuple[str, str, str]]:
    """Each installed method's name, title and summary."""
    names = sorted(newest(), key=lambda name: (name not in _USUAL, title_of_method(name)))
    return [(name, title_of_method(name), summary_of_method(name)) for name in names]


def has_parameters(name: str) -> bool:
    return name not in newest() or bool(newest()[name].parameter_model.model_fields)


def methods_paragraph(design: Design, *, blinding: str) -> str:
    return " ".join(filter(None, [*_allocation(design), *_concealment(design, blinding)]))


def _allocation(design: Design) -> Iterator[str]:
    name, labels = design.method.name, {factor.name: factor.name for factor in design.factors}
    labels |= {factor: f"{factor} ({'; '.join(levels)})" for factor, levels in design.groups.items()}
    who = f"Up to {design.target_size:,} subjects" if design.target_size else "Subjects"
    arms = _in_words([arm.name or f"arm {arm.code}" for arm in design.open_arms], "or")
    if name in newest() and newest()[name].outcome_types:
        yield f"{who} are allocated to {arms}, with probabilities that adapt to the primary outcomes known so far."
    else:
        yield f"{who} are allocated to {arms}, in the ratio {':'.join(map(str, design.ratio))}."
    if name in _METHODS:
        yield f"Allocation uses {_METHODS[name][1]}."
    else:
        yield f"Allocation uses the method {name}. {summary_of_method(name)}".strip()
    # Strata make no difference to complete randomization, so to call it stratified would mislead.
    strata = [] if name == "complete" else design.strata
    if strata:
        yield f"It is stratified by {_in_words([labels.get(factor, SITE) for factor in strata], 'and')}."
    if others := [label for factor, label in labels.items() if factor not in strata]:
        yield f"Before allocation, the site {'also ' if strata else ''}records {_in_words(others, 'and')}."
    if has_parameters(name):
        example = {"permuted_blocks": ", including the size of any block,", "minimization": ", including the weights,"}
        yield f"To keep allocations hard to guess, the method's parameters{example.get(name, '')} are not given here."


def _concealment(design: Design, blinding: str) -> Iterator[str]:
    yield "A central web service (trialdraw) makes each allocation only once the subject has been entered."
    if design.method.name in newest() and newest()[design.method.name].reads_list:
        yield "The service shows nobody an entry of the list before it is used."
    else:
        yield "Its random draws come from a secret seed, whose SHA-256 hash is published before the first allocation."
    if blinding == "open":
        yield f"The trial is open: the site is then told the subject's arm{' and kit' if design.kits else ''}."
    else:
        given = "a randomization code and a kit number" if design.kits else "a randomization code"
        yield f"The trial is double-blind: the site is given {given}, and is not told the arm except in an emergency."


def _in_words(items: Sequence[str], last: str) -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else items[0]
