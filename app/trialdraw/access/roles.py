"""Permissions, and the roles that are made of them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


class Permission(StrEnum):
    """Named `thing.verb`."""

    TRIALS_REGISTER = "trials.register"
    ACCOUNTS_MANAGE = "accounts.manage"
    TRIAL_READ = "trial.read"
    TRIAL_MANAGE = "trial.manage"
    DESIGN_AMEND = "design.amend"
    ACCESS_MANAGE = "access.manage"
    SUBJECTS_ENROL = "subjects.enrol"
    SUBJECTS_WITHDRAW = "subjects.withdraw"
    SUBJECTS_CORRECT = "subjects.correct"
    SUBJECTS_UNBLIND = "subjects.unblind"
    OUTCOMES_RECORD = "outcomes.record"
    OUTCOMES_READ = "outcomes.read"
    """In whatever list of subjects the role may read."""
    PAPER_ENTER = "paper.enter"
    HISTORY_IMPORT = "history.import"
    BLINDED_READ = "blinded.read"
    AUDIT_VERIFY = "audit.verify"
    ARMS_READ = "arms.read"
    BALANCE_READ = "balance.read"
    ALLOCATIONS_READ = "allocations.read"
    METHOD_MANAGE = "method.manage"
    DOSES_READ = "doses.read"
    DOSES_DECIDE = "doses.decide"
    LOOKS_MANAGE = "looks.manage"
    LOOKS_READ = "looks.read"
    LOOKS_RECOMMEND = "looks.recommend"
    KITS_MANAGE = "kits.manage"
    KITS_REPLACE = "kits.replace"


@dataclass(frozen=True)
class Role:
    permissions: frozenset[Permission]
    unblinded: bool = False
    sites: Literal["never", "optional", "required"] = "never"
    """Whether a grant of this role is limited to named sites."""


_ANYONE = frozenset({Permission.TRIAL_READ})
_BLINDED = _ANYONE | {Permission.BLINDED_READ, Permission.OUTCOMES_READ}
_SITE = _BLINDED | {
    Permission.SUBJECTS_ENROL,
    Permission.SUBJECTS_WITHDRAW,
    Permission.OUTCOMES_RECORD,
    Permission.KITS_REPLACE,
}
_MANAGER = _BLINDED | {
    Permission.TRIAL_MANAGE,
    Permission.DESIGN_AMEND,
    Permission.ACCESS_MANAGE,
    Permission.SUBJECTS_WITHDRAW,
    Permission.SUBJECTS_CORRECT,
    Permission.PAPER_ENTER,
    Permission.AUDIT_VERIFY,
}
_DOSES = {Permission.DOSES_READ, Permission.DOSES_DECIDE}
_PHARMACIST = _ANYONE | {Permission.ARMS_READ, Permission.KITS_MANAGE, Permission.KITS_REPLACE, Permission.PAPER_ENTER}
_STATISTICIAN = _ANYONE | {
    Permission.ARMS_READ,
    Permission.BALANCE_READ,
    Permission.ALLOCATIONS_READ,
    Permission.OUTCOMES_READ,
    Permission.METHOD_MANAGE,
    Permission.HISTORY_IMPORT,
    Permission.DOSES_READ,
    Permission.LOOKS_MANAGE,
    Permission.LOOKS_READ,
    Permission.DESIGN_AMEND,
    Permission.PAPER_ENTER,
}
_DMC = _ANYONE | {Permission.BALANCE_READ, Permission.OUTCOMES_READ, Permission.LOOKS_READ, Permission.LOOKS_RECOMMEND}

ADMIN = "admin"
TrialRole = Literal["manager", "site", "investigator", "edc", "monitor", "pharmacist", "statistician", "dmc"]

ROLES = {
    ADMIN: Role(_MANAGER | {Permission.TRIALS_REGISTER, Permission.ACCOUNTS_MANAGE}),
    "manager": Role(_MANAGER),
    "site": Role(_SITE, sites="required"),
    "investigator": Role(_SITE | {Permission.SUBJECTS_UNBLIND}, sites="required"),
    "edc": Role(_SITE, sites="optional"),
    "monitor": Role(_BLINDED | {Permission.AUDIT_VERIFY}, sites="optional"),
    "pharmacist": Role(_PHARMACIST, unblinded=True, sites="required"),
    "statistician": Role(_STATISTICIAN, unblinded=True),
    "dmc": Role(_DMC | _DOSES, unblinded=True),
}


def roles_with(permission: Permission) -> list[str]:
    return [name for name, role in ROLES.items() if permission in role.permissions]
