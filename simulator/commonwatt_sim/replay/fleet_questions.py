"""What members' batteries gain from being planned, and whether a central one pays beside them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from commonwatt.market.ledger import cash_eur
from commonwatt.settings.site import Site
from commonwatt_sim.fleet_changes import with_batteries
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.summary import comparison_table
from commonwatt_sim.short_run import is_short, yearly_balance


@dataclass(frozen=True, eq=False)
class Answer:
    """Two replays that differ in one thing."""

    key: str
    """`planning` or `central_battery`."""
    without: BacktestResult
    with_it: BacktestResult

    @property
    def labels(self) -> tuple[str, str]:
        if self.key == "planning":
            return "Members' batteries on their own meter", "Members' batteries planned"
        return "Without the central battery", "With the central battery"

    def summary(self) -> dict[str, Any]:
        """Each amount is what the one thing adds. It is None where the run cannot tell."""
        lives = self.without.lifetime, self.with_it.lifetime
        is_a_year, short = lives[0].length_years >= 1, any(map(is_short, lives))

        def added(amount: Callable[[BacktestResult], float]) -> float:
            return amount(self.with_it) - amount(self.without)

        return {
            "first_year_eur": added(lambda r: cash_eur(r.lifetime.years[0])),
            "left_a_year_eur": added(lambda r: yearly_balance(r.lifetime, r.site).margin_eur)
            if is_a_year and short
            else None,
            "npv_star_eur": None if short else added(lambda r: r.appraisal.npv_star_eur),
            "without": self.without.summary(),
            "with": self.with_it.summary(),
        }

    def line(self) -> tuple[str, str]:
        added, money = self.summary(), self.with_it.site.money.whole
        is_planning = self.key == "planning"
        name = "Planning" if is_planning else "Central battery"
        what = "planning the members' batteries" if is_planning else "adding it"
        earns = f"{what} brings {money(added['first_year_eur'])}"
        if (worth := added["npv_star_eur"]) is not None:
            after = f"{money(worth)} of NPV*"
        elif (worth := added["left_a_year_eur"]) is not None:
            after = f"{money(worth)} a year after the community's costs"
        else:
            return name, f"{earns} in that time"
        verdict = "pays" if worth > 0 else "does not pay"
        if not round(worth):
            verdict = "makes no difference"
        return name, f"it {verdict}: {earns} in the first year, and {after}"


def answers_table(answers: Sequence[Answer]) -> tuple[list[str], list[list[str]]]:
    results = [result for answer in answers for result in (answer.without, answer.with_it)]
    return comparison_table(results, [label for answer in answers for label in answer.labels])


def fleet_answers(
    result: BacktestResult, replay: Callable[[Site], BacktestResult]
) -> Iterator[Answer]:
    """None unless `[[batteries]]` are given, and some battery is behind a member's meter."""
    site = result.site
    at_members = [one for one in site.fleet if one.behind is not None]
    # A battery that follows its own meter cannot hold reserve.
    if not (site.batteries and at_members) or site.sells_ahead:
        return

    def controlled(control: str) -> BacktestResult:
        if all(one.control == control for one in at_members):
            return result
        fleet = [
            one if one.behind is None else one.model_copy(update={"control": control})
            for one in site.fleet
        ]
        return replay(with_batteries(site, fleet))

    yield Answer("planning", controlled("own_meter"), controlled("planned"))
    if len(at_members) < len(site.fleet):
        yield Answer("central_battery", replay(with_batteries(site, at_members)), result)
