"""A community's bills, worked out from docs/members.md in plain loops.

It imports nothing from the product, so the two cannot share a mistake. A site is given as the
tables of its site file, with each member's `load` and `pv` as lists of kWh.
"""

from collections import defaultdict
from datetime import date, datetime
from functools import cache
from zoneinfo import ZoneInfo

FEES = ("transmission", "distribution", "tax")
HOLIDAYS = {date(2023, 6, 2), date(2023, 11, 1), date(2024, 1, 1), date(2024, 4, 1)}
"""Those of Italy that the tests' dates can meet."""
BATTERY = "the battery's own meter"


def rate(slots, when, block=None):
    if not isinstance(slots, list):
        return slots
    day = 7 if when.date() in HOLIDAYS else when.isoweekday()
    for slot in slots:
        days = slot.get("days", range(1, 8))
        if isinstance(days, str):
            days = range(1, 6) if days == "working" else (6, 7)
        in_hours = any(
            a <= when.hour < b if a < b else not b <= when.hour < a
            for a, b in slot.get("hours", [(0, 24)])
        )
        in_months = when.month in slot.get("months", range(1, 13))
        if in_months and day in days and in_hours and slot.get("block", block) == block:
            return slot["value"]
    raise AssertionError("no slot fits")


def is_member(member, when):
    return member.get("joins", date.min) <= when.date() < member.get("leaves", date.max)


@cache
def midnight(day, zone):
    return datetime(day.year, day.month, day.day, tzinfo=zone).timestamp()


def month_edges(when):
    after = date(when.year + when.month // 12, when.month % 12 + 1, 1)
    return midnight(when.replace(day=1), when.tzinfo), midnight(after, when.tzinfo)


def month_seconds(when):
    first, after = month_edges(when)
    return after - first


def share_of_month(member, when):
    first, after = month_edges(when)
    if "joins" in member:
        first = max(first, midnight(member["joins"], when.tzinfo))
    if "leaves" in member:
        after = min(after, midnight(member["leaves"], when.tzinfo))
    return max(0, after - first) / month_seconds(when)


class PlainSite:
    def __init__(self, tables, start, prices, imbalance_price=None, reserve_price=None):
        self.tables, self.prices = tables, prices
        self.imbalance_prices, self.reserve_prices = imbalance_price, reserve_price
        self.members = {member["id"]: member for member in tables["members"]}
        self.seconds = 60 * tables["planner"]["step_minutes"]
        self.hours = self.seconds / 3600
        zone = ZoneInfo(tables["site"]["timezone"])
        self.starts = [start + self.seconds * step for step in range(len(prices))]
        self.local = [datetime.fromtimestamp(time, zone) for time in self.starts]
        self.tariff = tables.get("tariff")
        self.netted = self.tariff is not None and self.tariff.get("sharing", "netted") == "netted"
        self.host = tables["battery"].get("behind")
        self.at_market = not self.host and not self.netted
        self.terms = [self.terms_on(when) for when in self.local]
        self.block, self.per_kwh = cache(self.block), cache(self.per_kwh)

    def terms_on(self, when):
        if self.tariff is None:
            return {"scheme": "indexed", "export_market_factor": 1}
        terms = dict(self.tariff)
        for change in self.tariff.get("changes", []):
            if change["valid_from"] <= when.date():
                terms |= change
        return terms

    def block(self, step):
        return rate(self.terms[step].get("blocks", 1), self.local[step])

    def per_kwh(self, step, name):
        slots = self.terms[step].get(f"{name}_eur_per_mwh", 0)
        return rate(slots, self.local[step], self.block(step)) / 1000

    def incentive(self, step):
        keys = self.tables.get("incentive")
        if keys is None:
            return 0 if self.netted else 0.110
        if keys.get("scheme") != "italy_cer":
            return keys["eur_per_mwh"] / 1000
        base = 80 if keys["plant_kw"] <= 200 else 70 if keys["plant_kw"] <= 600 else 60
        per_hour = 3600 // self.seconds
        price = sum(self.prices[step - step % per_hour :][:per_hour]) / per_hour
        premium = min(base + 40, base + max(0, 180 - price))
        premium += {"north": 10, "centre": 4, "south": 0}[keys["region"]]
        year = self.local[step - step % per_hour + per_hour - 1].year
        valorisation = 10.57 if year <= 2024 else 11.89 if year == 2025 else 11.90
        return (premium * (1 - 1.25 * keys["capital_grant"]) + valorisation) / 1000

    def storage_credit(self):
        keys, battery = self.tables.get("incentive", {}), self.tables["battery"]
        round_trip = battery["charge_efficiency"] * battery["discharge_efficiency"]
        return keys.get("storage_credit", round_trip if keys.get("scheme") == "italy_cer" else 1)

    def meter(self, name, step, battery_kwh=0):
        """What a member's meter draws. Negative is fed in."""
        member = self.members[name]
        if not is_member(member, self.local[step]):
            return 0
        kwh = member["load"][step] - member["pv"][step]
        if name == self.host:
            kwh += battery_kwh
        return max(kwh, -member.get("export_limit_kw", 1e9) * self.hours)

    def energy_bill(self, step, kwh, shared, pays_fees=True):
        """For a meter that draws `kwh`, of which `shared` come from members or go to them."""
        terms, market = self.terms[step], self.prices[step] / 1000
        buy = self.per_kwh(step, "import")
        if terms.get("scheme") == "indexed":
            buy += terms.get("import_market_factor", 1) * market
        sell = self.per_kwh(step, "export") + terms.get("export_market_factor", 0) * market
        vat = 1 + terms.get("vat", 0)
        among_members = shared * (buy + sell) / 2 * vat
        if kwh < 0:
            return (kwh + shared) * sell * (vat if terms.get("vat_on_sales") else 1) - among_members
        return (kwh - shared) * buy * vat + among_members + kwh * self.fees(step) * pays_fees

    def fees(self, step, names=FEES):
        """For a kWh, with VAT."""
        return sum(self.per_kwh(step, name) for name in names) * (
            1 + self.terms[step].get("vat", 0)
        )

    def sharing_fees(self, pool, pays_fees=True):
        """What a shared kWh pays extra, less what it is spared."""
        eur = 0
        for step in pool:
            eur += self.fees(step, ["sharing_fee"])
            eur -= self.fees(step, self.terms[step].get("shared_exempt_from", [])) * pays_fees
        return eur / len(pool)

    def contracted(self, name, peaks, block):
        """The power that a meter pays for in a block."""
        levels = [peaks[earlier] for earlier in range(1, block + 1)]
        if member := self.members.get(name):
            three = member.get("phases") == 3
            share = self.tariff.get("least_contracted_share", [0, 0])[three]
            levels.append(share * member.get("connection_kw", 0))
            levels.append(self.tariff.get("least_contracted_kw", [0, 0])[three])
            levels += member.get("contracted_kw", [])[:block]
        return max(levels)

    def blocks(self):
        return range(
            1, 1 + max(slot["value"] for slot in self.tariff.get("blocks", [{"value": 1}]))
        )

    def capacity_price(self, step, block, in_community):
        terms = self.terms[step]
        eur = rate(terms.get("capacity_eur_per_kw_month", 0), self.local[step], block)
        if in_community:
            eur = max(0, eur - terms.get("capacity_relief_eur_per_kw_month", 0))
        return eur * (1 + terms.get("vat", 0))

    def capacity_bill(self, name, draws, end, in_community):
        """From the start of the data to step `end`, on each month's peaks so far."""
        if "capacity_eur_per_kw_month" not in (self.tariff or {}):
            return 0
        peaks = defaultdict(lambda: defaultdict(float))
        eur_per_kw = defaultdict(float)
        for step in range(end):
            when = self.local[step]
            if not is_member(self.members.get(name, {}), when):
                continue
            month, block = peaks[when.month], self.block(step)
            month[block] = max(month[block], draws[step] / self.hours)
            part = self.seconds / month_seconds(when)
            for block in self.blocks():
                eur_per_kw[when.month, block] += part * self.capacity_price(
                    step, block, in_community
                )
        return sum(
            eur * self.contracted(name, peaks[month], block)
            for (month, block), eur in eur_per_kw.items()
        )

    def peak_cost(self, steps, battery):
        """What a plan counts for its peaks: whole months, above the least contracted power."""
        name = self.host or BATTERY
        if not self.tariff or not (self.host or self.tariff.get("battery_pays_network_fees", True)):
            return 0
        eur = 0
        for month in {self.local[step].month for step in steps}:
            own = [step for step in steps if self.local[step].month == month]
            peaks = defaultdict(float)
            for step in own:
                kwh = self.meter(name, step, battery[step]) if self.host else battery[step]
                peaks[self.block(step)] = max(peaks[self.block(step)], kwh / self.hours)
            for block in self.blocks():
                kw = self.contracted(name, peaks, block)
                kw -= self.contracted(name, defaultdict(float), block)
                price = max(self.capacity_price(step, block, in_community=True) for step in own)
                eur += kw * price * share_of_month(self.members.get(name, {}), self.local[own[0]])
        return eur

    def pools(self, steps):
        """The steps that are shared together: each alone if netted, else those of an hour."""
        pools = defaultdict(list)
        for step in steps:
            pools[step if self.netted else self.starts[step] // 3600].append(step)
        return pools.values()

    def bills(self, steps, battery=None, *, in_community=True, capacity=True):
        """Each meter's bill for `steps`, the incentive and the shared kWh.

        `battery` is the kWh that it draws in each step of the data.
        """
        battery = battery or [0] * len(self.prices)
        draws = {
            name: [self.meter(name, step, kwh) for step, kwh in enumerate(battery)]
            for name in self.members
        }
        eur = dict.fromkeys([*self.members, BATTERY], 0.0)
        own = [0] * len(battery) if self.host else battery
        pays_fees = (self.tariff or {}).get("battery_pays_network_fees", True)
        incentive = shared_kwh = 0
        for pool in self.pools(steps):
            drawn = sum(max(0, kwh[step]) for kwh in draws.values() for step in pool)
            fed = sum(max(0, -kwh[step]) for kwh in draws.values() for step in pool)
            among = min(drawn, fed) if in_community else 0
            to_battery = min(fed - among, sum(max(0, own[step]) for step in pool))
            from_battery = min(drawn - among, sum(max(0, -own[step]) for step in pool))
            if self.at_market:
                to_battery = min(
                    fed - among,
                    sum(max(0, own[step]) for step in pool) * self.storage_credit(),
                )
                from_battery = 0
            shared = among + to_battery + from_battery
            shared_kwh += shared
            eur[BATTERY] += to_battery * self.sharing_fees(pool, pays_fees)
            incentive += shared * sum(map(self.incentive, pool)) / len(pool)
            for step in pool:
                for name, member in self.members.items():
                    kwh, part = draws[name][step], 0
                    if kwh > 0:
                        part = (among + from_battery) / drawn
                        eur[name] += part * kwh * self.sharing_fees(pool)
                    elif kwh < 0:
                        part = (among + to_battery) / fed
                    eur[name] += self.energy_bill(step, kwh, part * abs(kwh) * self.netted)
                    if is_member(member, self.local[step]):
                        terms = self.terms[step]
                        fixed = terms.get("fixed_eur_per_month", 0) * (1 + terms.get("vat", 0))
                        eur[name] += fixed * self.seconds / month_seconds(self.local[step])
                if self.at_market:
                    eur[BATTERY] += own[step] * self.prices[step] / 1000
                    eur[BATTERY] += max(0, own[step]) * self.fees(step) * pays_fees
                else:
                    with_members = to_battery + from_battery
                    eur[BATTERY] += self.energy_bill(step, own[step], with_members, pays_fees)
        if pays_fees:
            draws[BATTERY] = own
        for name, kwh in draws.items() if capacity else ():
            eur[name] += self.capacity_bill(name, kwh, steps[-1] + 1, in_community)
            eur[name] -= self.capacity_bill(name, kwh, steps[0], in_community)
        return eur, incentive, shared_kwh

    def trading_fees(self, steps, battery, planned):
        fees = defaultdict(float, self.tables.get("market", {}))
        return sum(
            max(0, battery[step]) * fees["buy_fee_eur_per_mwh"] / 1000
            + max(0, -battery[step]) * fees["sell_fee_eur_per_mwh"] / 1000
            + abs(battery[step] - planned[step]) * fees["imbalance_eur_per_mwh"] / 1000
            for step in steps
        )

    def imbalance_cost(self, steps, battery, scheduled):
        """The bills price all energy day-ahead. That beyond the schedule has the other price."""
        if self.imbalance_prices is None:
            return 0
        return (
            sum(
                (battery[step] - scheduled[step])
                * (self.imbalance_prices[step] - self.prices[step])
                for step in steps
            )
            / 1000
        )

    def reserve_pay(self, steps, reserve_kw):
        if "reserve" not in self.tables:
            return 0
        eur = sum(
            reserve_kw[step] / 1000 * self.hours * self.reserve_prices[step] for step in steps
        )
        return eur * (1 - self.tables["reserve"]["aggregator_share"])

    def costs(self, steps):
        return (
            self.tables["community"].get("costs_eur_per_year", 0) * len(steps) * self.hours / 8760
        )

    def earned(self, steps, battery, planned, *, capacity=True):
        """What the battery adds to the community's benefit."""
        before, incentive_before, _ = self.bills(steps, capacity=capacity)
        after, incentive, _ = self.bills(steps, battery, capacity=capacity)
        saved = sum(before.values()) - sum(after.values())
        return saved + incentive - incentive_before - self.trading_fees(steps, battery, planned)

    def limited_flows(self, step, battery_kwh):
        """Each limited connection's draw in kW, with its export and import limits."""
        grid = self.tables.get("grid", {})
        kwh = battery_kwh
        if grid.get("includes_meter"):
            kwh = sum(self.meter(name, step, battery_kwh) for name in self.members)
            kwh += 0 if self.host else battery_kwh
        flows = [
            (kwh / self.hours, grid.get("export_limit_kw", 1e9), grid.get("import_limit_kw", 1e9))
        ]
        if host := self.members.get(self.host):
            # Before curtailment, so that a battery that pushes PV off the connection shows.
            kwh = host["load"][step] - host["pv"][step] + battery_kwh
            limits = host.get("export_limit_kw", 1e9), host.get("connection_kw", 1e9)
            flows.append((kwh / self.hours, *limits))
        return flows

    def weights(self, key, steps):
        """Each member's, for the keys that need no bills. Else None."""
        if key not in ("equal", "consumption", "pv_capacity"):
            return None
        weights = []
        for member in self.members.values():
            own = [step for step in steps if is_member(member, self.local[step])]
            highest_kw = max((member["pv"][step] / self.hours for step in own), default=0)
            weights.append(
                {
                    "equal": len(own),
                    "consumption": sum(member["load"][step] for step in own),
                    "pv_capacity": member.get("pv_kw", highest_kw) * len(own),
                }[key]
            )
        return weights
