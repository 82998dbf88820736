"""What makes a trial's allocations, and so is kept from blinded roles: its seed and its method."""

from weakref import WeakKeyDictionary

from sqlmodel import Session

from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.methods.allocator import Allocator
from trialdraw.methods.registry import AnyMethod, build_method, spelt_out
from trialdraw.trials.lock import LockedTrial
from trialdraw.trials.schemas import MethodInUse
from trialdraw.trials.tables import DesignVersion, Trial
from trialdraw.vault import Vault

_allocators: WeakKeyDictionary[Database, dict[tuple[str, int], Allocator]] = WeakKeyDictionary()


def seal_seed(vault: Vault, trial_id: str, seed: bytes) -> bytes:
    return vault.seal(seed, purpose=f"seed:{trial_id}")


def seed_of(vault: Vault, trial: Trial | LockedTrial) -> bytes:
    return vault.unseal(trial.sealed_seed, purpose=f"seed:{trial.id}")


def stored_design(session: Session, trial: Trial | LockedTrial) -> DesignVersion:
    return session.get_one(DesignVersion, (trial.id, trial.design_version))


def full_design(session: Session, trial: Trial | LockedTrial) -> Design:
    stored = stored_design(session, trial)
    return Design.rejoin(stored.document, stored.parameters)


def method_of(stored: DesignVersion) -> AnyMethod:
    return build_method(Design.rejoin(stored.document, stored.parameters), stored.method_version)


def describe(method: AnyMethod, blinding: str) -> MethodInUse:
    warnings = method.warnings(open_label=blinding == "open")
    return MethodInUse(method=spelt_out(method).method, version=method.version, warnings=warnings)


def allocator_for(db: Database, trial: LockedTrial, version: int) -> Allocator:
    """For an activated version of the design. Those never change, so each process builds one only once."""
    built = _allocators.setdefault(db, {})
    if (trial.id, version) not in built:
        built[trial.id, version] = Allocator(method_of(trial.session.get_one(DesignVersion, (trial.id, version))))
    return built[trial.id, version]
