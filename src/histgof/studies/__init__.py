"""How the tests behave with given weights and bins, and the papers' studies repeated."""

from histgof.studies.catalogue import reproduce
from histgof.studies.experiment import Experiment
from histgof.studies.rejections import size_and_power
from histgof.studies.study import Study

__all__ = ["Experiment", "Study", "reproduce", "size_and_power"]
