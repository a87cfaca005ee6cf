"""What goes to the aggregator, and what comes back."""

from typing import Annotated, Self

from pydantic import Field

from commonwatt.adapters.payloads import LimitKilowatts, Payload, Time, Versioned, moment
from commonwatt.market.commitments import Commitments
from commonwatt.timebase import iso

MOST_BLOCKS = 48


class ScheduleStep(Payload):
    """Null means that nothing is fixed, offered or awarded."""

    start: Time
    end: Time
    power_kw: float | None
    """The battery's power. Positive charges."""
    grid_kw: float | None
    """The same with its standby: what to buy, or if negative to sell."""
    reserve_offered_kw: float | None
    reserve_awarded_kw: float | None


class SchedulePayload(Versioned):
    """What is sold ahead, from the start of today."""

    steps: list[ScheduleStep]

    @classmethod
    def of(cls, sold: Commitments, since: int, standby_kw: float) -> Self:
        schedule, offered, awarded = sold.schedule.copy(), sold.offered.copy(), sold.awarded.copy()
        steps = [
            ScheduleStep(
                start=moment(time),
                end=moment(time + sold.step_seconds),
                power_kw=_to_the_watt(schedule[time]) if time in schedule else None,
                grid_kw=_to_the_watt(schedule[time] + standby_kw) if time in schedule else None,
                reserve_offered_kw=offered.get(time),
                reserve_awarded_kw=awarded.get(time),
            )
            for time in sorted({*schedule, *offered, *awarded})
            if time >= since
        ]
        return cls(steps=steps)

    def as_csv(self) -> str:
        """No cell is a user's text, so none needs quotes."""
        rows = [list(ScheduleStep.model_fields)]
        for step in self.steps:
            start, end, *powers = dict(step).values()
            cells = ("" if kw is None else f"{kw:.3f}" for kw in powers)
            rows.append([iso(start.timestamp()), iso(end.timestamp()), *cells])
        return "".join(",".join(row) + "\n" for row in rows)


class AwardedBlock(Payload):
    start: Time
    end: Time
    kw: LimitKilowatts
    """0 if the offer was not taken."""


class AwardPayload(Payload):
    """The reserve that the aggregator has sold. It replaces the offer for the same times."""

    blocks: Annotated[list[AwardedBlock], Field(min_length=1, max_length=MOST_BLOCKS)]


def _to_the_watt(kw: float) -> float:
    return round(kw, 3) + 0.0
