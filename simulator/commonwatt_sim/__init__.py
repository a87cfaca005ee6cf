"""The simulator of commonwatt: the service's own manager, driven through history.

The names in `__all__` are public. Every submodule is internal and may change.
"""

from typing import TYPE_CHECKING

from commonwatt.lazy import lazy_attributes

if TYPE_CHECKING:
    from commonwatt_sim.example import example_site
    from commonwatt_sim.replay.backtest import backtest
    from commonwatt_sim.replay.result import BacktestResult
    from commonwatt_sim.settlement.settle import Settlement, settle
    from commonwatt_sim.sizing.size import SizingResult, size
    from commonwatt_sim.studies.result import StudyResult
    from commonwatt_sim.studies.study import study

__all__ = [
    "BacktestResult",
    "Settlement",
    "SizingResult",
    "StudyResult",
    "backtest",
    "example_site",
    "settle",
    "size",
    "study",
]

__getattr__ = lazy_attributes(
    __name__,
    BacktestResult="replay.result",
    backtest="replay.backtest",
    example_site="example",
    StudyResult="studies.result",
    study="studies.study",
    Settlement="settlement.settle",
    settle="settlement.settle",
    SizingResult="sizing.size",
    size="sizing.size",
)
