"""The cases in which a key about sharing, members or several batteries takes no effect."""

from commonwatt.settings.effects.rule import IN_THE_REPLAY, Rule
from commonwatt.settings.effects.table import BATTERY_ONLY, MODELS

_FIXED = "sharing.rounds,then_pro_rata,round_down_kwh members.share battery.share"
_BY_MEMBER = f"{_FIXED} sharing.rule,leftover"

SHARING_RULES = (
    Rule(
        f"{_BY_MEMBER} members.tariff,participation,incentive_eligible tariffs",
        "sizing shares pro rata among members who are alike",
        IN_THE_REPLAY,
        on=("size",),
    ),
    Rule(
        _BY_MEMBER,
        "the site has no members, and so only totals to share",
        "Add [[members]] or [member_table].",
        lambda use, _: not use.site.has_members,
    ),
    Rule(
        _FIXED,
        "energy is shared pro rata",
        'Set sharing.rule = "fixed".',
        lambda use, _: use.site.sharing_terms.rule != "fixed",
    ),
    Rule(
        "battery.share",
        "the battery is behind a member's meter, which has its own share",
        "Set that member's share.",
        lambda use, _: not use.has_own_meter,
    ),
    Rule(
        "sharing.buyer_eur_per_mwh,seller_eur_per_mwh,changes",
        "with virtual sharing, each meter pays its supplier for all that it draws",
        'Add a [tariff] with sharing = "netted".',
        lambda use, _: not use.is_netted,
    ),
    *(
        Rule(
            f"sharing.fee_factors.{fee}",
            "shared energy pays no such fee",
            f"Set tariff.{fee}_eur_per_mwh, and leave it out of tariff.shared_exempt_from.",
            lambda use, _, fee=fee: not use.shared_energy_pays(fee),  # type: ignore[misc]
        )
        for fee in ("transmission", "distribution", "tax")
    ),
    Rule(
        "members.incentive_eligible",
        "the site earns no incentive",
        "Add [incentive].",
        lambda use, _: not use.pays_incentive,
    ),
    Rule(
        "tariffs",
        "no member has that tariff",
        "Name it in members.tariff.",
        lambda use, table: table not in use.named_tariffs,
    ),
    Rule(
        "tariff.export_cap",
        "a month's cap is known only when the month is settled",
        "`settle` applies it.",
        on=(*BATTERY_ONLY, "size"),
    ),
    Rule(
        "tariff.holidays,working_dates,clock",
        "no rate depends on the time",
        "Write a rate, such as tariff.import_eur_per_mwh, as a list of slots.",
        lambda use, _: not any(use.has_slots(terms) for terms in use.site.tariffs_in_use()),
        MODELS,
    ),
    Rule(
        "batteries",
        "sizing knows only the battery of [sizing.battery]",
        "Describe the battery there.",
        on=("size",),
    ),
    Rule(
        "inputs.import_limit,export_limit grid.hold_limit members.hold_limit",
        "sizing knows only limits that never change, and keeps each of them",
        IN_THE_REPLAY,
        on=("size",),
    ),
    Rule(
        "members.curtailable",
        "sizing curtails only at a member's own export limit",
        IN_THE_REPLAY,
        on=("size",),
    ),
    Rule(
        "grid.hold_limit",
        "nothing but the batteries uses that connection",
        "Set grid.includes_meter = true.",
        lambda _, grid: not grid.includes_meter,
    ),
    Rule(
        "members.hold_limit",
        "no planned battery is behind that meter",
        "Set battery.behind.",
        lambda use, member: all(
            b.control != "planned" for b in use.site.pools().get(member.id, [])
        ),
    ),
    Rule(
        "community.split",
        "the benefit is divided by another key",
        'Set community.key = "split".',
        lambda use, _: use.site.community.key != "split",
    ),
)
