"""The design document: what a trial compares, and what is known about each subject."""

from trialdraw.design.document import Arm, Design
from trialdraw.design.factors import SITE, Factor, Subject

__all__ = ["SITE", "Arm", "Design", "Factor", "Subject"]
