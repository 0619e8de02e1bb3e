"""The `robust` test, which needs only the sums of weights and of their squares.

docs/robust.md derives it.
"""

from histgof.stats.robust.procedure import RobustTest

__all__ = ["RobustTest"]
