"""A member's statement as a page to print, in the language that its document names."""

from datetime import date
from decimal import Decimal

from commonwatt.errors import InputError
from commonwatt.money import Money
from commonwatt.words import words
from commonwatt_sim.report.page import TEMPLATES
from commonwatt_sim.settlement.lines import Json, once, sum_eur
from commonwatt_sim.settlement.statement import VERSION

_BEHIND_THE_METER = ("load_kwh", "pv_kwh")
_AT_THE_METER = (
    "import_kwh",
    "shared_in_kwh",
    "from_battery_kwh",
    "export_kwh",
    "shared_out_kwh",
    "to_battery_kwh",
    "curtailed_kwh",
)
_ORIGINS = ("measured_kwh", "from_file_kwh", "estimated_kwh")
_FOR_REGISTERS = {"origins": "origins_registers", "from_file_kwh": "from_registers_kwh"}


def render_statement(document: Json) -> str:
    """It may also have a `number`, and `corrections`, whose `eur` add to what the member owes."""
    if document["version"] > VERSION:
        raise InputError("A later release made this statement. Upgrade commonwatt to show it.")
    return _Page(document).html()


class _Page:
    def __init__(self, document: Json) -> None:
        self._document, self._figures = document, document["figures"]
        self._money = Money(document["currency"], document["language"])
        self._words = words(document["language"])

    def html(self) -> str:
        document = self._document
        *sections, account = document["sections"]
        lines = account["lines"] + [
            once("correction", one["eur"]) | {"period": one["period"]}
            for one in document.get("corrections") or []
        ]
        due_eur = sum_eur(lines)
        sections.append(account | {"lines": lines, "total_eur": due_eur})
        return TEMPLATES.get_template("statement.html").render(
            say=self._say,
            document=document,
            about=self._about(),
            sections=[self._section(one) for one in sections],
            lists=[self._costs(), self._energy(), self._origins()],
            verdict=self._say(
                "member_pays" if due_eur > 0 else "community_pays" if due_eur else "nobody_pays",
                name=document["name"],
                community=document["community"],
                amount=self._money.amount(abs(due_eur)),
            ),
        )

    def _say(self, key: str, table: str = "bill", **values: object) -> str:
        return self._words[table][key].format(currency=self._money.currency, **values)

    def _day(self, day: str) -> str:
        return date.fromisoformat(day).strftime(self._say("day_form"))

    def _kwh(self, kwh: float) -> str:
        return f"{self._money.number(kwh, 'z,.1f')} kWh"

    def _digits(self, value: Decimal) -> str:
        return f"{value:z,f}".translate(str.maketrans(".,", self._money.marks))

    def _percent(self, part: str) -> str:
        return f"{self._digits((100 * Decimal(part)).normalize())} %"

    def _about(self) -> list[tuple[str, str]]:
        document, say = self._document, self._say
        first, last = self._day(document["first_day"]), self._day(document["last_day"])
        dates = [
            say(key, day=self._day(document[key]))
            for key in ("member_from", "member_until")
            if document[key]
        ]
        facts = [(say("number"), str(document["number"]))] if document.get("number") else []
        facts += [
            (say("community"), document["community"]),
            (say("period"), say("span", first=first, last=last)),
            (say("meter"), document["id"]),
            (say("membership"), " ".join(dates) or say("member_throughout")),
        ]
        for one in document["batteries"]:
            notes = [one["id"], self._kwh(one["capacity_kwh"])]
            notes.append(say("battery_own" if one["is_own"] else "battery_of_others"))
            notes.append(say("battery_existing" if one["existing"] else "battery_added"))
            facts.append((say("battery"), ", ".join(filter(None, notes))))
        return facts

    def _section(self, section: Json) -> Json:
        kind = section["kind"]
        return {
            "kind": kind,
            "title": self._say(kind, "bill_titles"),
            "notes": self._share_notes(section) if kind == "share" else [],
            "rows": [self._row(line) for line in section["lines"]],
            "total_label": self._say(kind, "bill_totals"),
            "total": self._money.number(section["total_eur"], "z,.2f"),
        }

    def _row(self, line: Json) -> Json:
        label = self._say(line["kind"], "bill_lines", period=line.get("period"))
        if line["block"]:
            label = self._say("in_block", line=label, block=line["block"])
        is_part = line["unit"] == "money"
        return {
            "label": self._say("at_mean", line=label) if line["is_mean"] else label,
            "vat": "" if line["vat"] is None else self._percent(str(line["vat"])),
            "quantity": self._digits(Decimal(line["quantity"])),
            "unit": self._say(line["unit"], "bill_units"),
            "price": self._percent(line["price"])
            if is_part
            else self._digits(Decimal(line["price"])),
            "amount": self._money.number(line["eur"], "z,.2f"),
        }

    def _share_notes(self, section: Json) -> list[str]:
        say, money, notes = self._say, self._money, []
        has_battery = self._document["site_has_battery"]
        if section["first_eur"]:
            key = "given_first" if has_battery else "kept_first"
            notes.append(say(key, amount=money.amount(section["first_eur"])))
        for part in section["weights"]:
            by = "shared_without_battery" if has_battery and part["by"] == "shared" else part["by"]
            notes.append(
                say(
                    "weight",
                    amount=money.amount(part["eur"]),
                    by=say(by, "bill_weights"),
                    weight=money.number(part["weight"], "z,.3f"),
                    total=money.number(part["total"], "z,.3f"),
                    unit=say(part["unit"], "bill_units"),
                    percent=money.number(100 * part["weight"] / part["total"], "z,.2f"),
                )
            )
        if self._figures["share_eur"] >= 0 and self._document["is_worse_off"]:
            notes.append(say("worse_off"))
        if error := self._figures["share_error_eur"]:
            notes.append(say("share_error", amount=money.amount(error)))
        return notes

    def _costs(self) -> tuple[str, list[tuple[str, str]]]:
        figures, payout = self._figures, self._figures["payout_eur"]
        amounts = {
            "supplier_bill": figures["supplier_bill_eur"],
            "community_bill": figures["community_bill_eur"],
            "payout" if payout >= 0 else "payment": abs(payout),
            "cost": figures["bill_eur"],
        }
        if self._document["site_has_battery"]:
            amounts["cost_without_battery"] = figures["bill_in_community_eur"]
        facts = [(self._say(key), self._money.amount(eur)) for key, eur in amounts.items()]
        return self._say("costs"), facts

    def _energy(self) -> tuple[str, list[tuple[str, str]]]:
        """A meter's registers do not show what was used or generated behind it."""
        keys = (*(() if self._document["from_registers"] else _BEHIND_THE_METER), *_AT_THE_METER)
        facts = [(self._say(k), self._kwh(self._figures[k])) for k in keys if self._figures[k]]
        return self._say("energy"), facts

    def _origins(self) -> tuple[str, list[tuple[str, str]]]:
        kwh = {key: self._figures[key] for key in _ORIGINS if self._figures[key]}
        keys = _FOR_REGISTERS if self._document["from_registers"] else {}
        facts = [
            (self._say(keys.get(key, key)), f"{self._kwh(part)} ({part / sum(kwh.values()):.0%})")
            for key, part in kwh.items()
        ]
        return self._say(keys.get("origins", "origins")), facts
