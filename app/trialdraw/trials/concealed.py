"""What makes a trial's allocations, and so is kept from blinded roles: its seed and its method."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from sqlmodel import Session

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.methods.ledger import Ledger
from trialdraw.methods.registry import AnyMethod, build_method, spelt_out
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.trials.lock import LockedTrial
from trialdraw.trials.schemas import MethodInUse
from trialdraw.trials.tables import DesignVersion, Trial
from trialdraw.validation import fold
from trialdraw.vault import Vault

_ledgers: WeakKeyDictionary[Database, dict[tuple[str, int], Ledger]] = WeakKeyDictionary()


def seal_seed(vault: Vault, trial_id: str, seed: bytes) -> bytes:
    return vault.seal(seed, purpose=f"seed:{trial_id}")


def seed_of(vault: Vault, trial: Trial | LockedTrial) -> bytes:
    return vault.unseal(trial.sealed_seed, purpose=f"seed:{trial.id}")


def stored_design(session: Session, trial: Trial | LockedTrial) -> DesignVersion:
    return session.get_one(DesignVersion, (trial.id, trial.design_version))


def full_design(session: Session, trial: Trial | LockedTrial) -> Design:
    return _whole(stored_design(session, trial))


def method_of(stored: DesignVersion) -> AnyMethod:
    return build_method(_whole(stored), stored.method_version)


def _whole(stored: DesignVersion) -> Design:
    return Design.rejoin(stored.document, stored.parameters).with_arms(stored.dropped, are_open=False)


def describe(method: AnyMethod, blinding: str) -> MethodInUse:
    """Refuses a method that would break the trial's blind."""
    if blinding != "open" and method.needs_open_label:
        message = f"With this method the trial must be open. {method.needs_open_label}"
        raise Invalid(Fault("design.method.name", message, method.name))
    warnings = method.warnings(open_label=blinding == "open")
    return MethodInUse(method=spelt_out(method).method, version=method.version, warnings=warnings)


def ledger_for(db: Database, trial: LockedTrial, version: int | None = None) -> Ledger:
    """For the design in force, or an earlier one. Those never change, so each process builds one only once."""
    built, key = _ledgers.setdefault(db, {}), (trial.id, version or trial.design_version)
    if key not in built:
        stored = trial.session.get_one(DesignVersion, key)
        built[key] = Ledger(method_of(stored), stored.counted_after)
    return built[key]


def keeps_parameters(stored: DesignVersion, wanted: Design, actor: Actor) -> bool:
    """A method that is sent by its name alone keeps them. The statistician's choice is not a blinded role's to undo."""
    keeps = not wanted.method.parameters and fold(wanted.method.name) == fold(stored.document["method"]["name"])
    if stored.by_statistician and not keeps and not actor.unblinded:
        raise Conflict(
            "The statistician has set the method, and only they can change it. Send its name alone, without parameters."
        )
    return keeps


def build_keeping(wanted: Design, current: Design, version: int | None = None) -> AnyMethod:
    try:
        return build_method(wanted.model_copy(update={"method": current.method}), version)
    except Invalid:
        message = "The method's present parameters do not suit this change. They must be replaced."
        raise Invalid(Fault("design.method", message)) from None


def design_row(trial: LockedTrial, version: int, method: AnyMethod, dropped: Sequence[str] = ()) -> DesignVersion:
    design = spelt_out(method)
    return DesignVersion(
        trial_id=trial.id,
        version=version,
        document=design.with_arms(dropped, are_open=True).without_parameters(),
        dropped=list(dropped),
        parameters=design.method.parameters,
        method_version=method.version,
    )
