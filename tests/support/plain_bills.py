"""A community's bills, worked out from docs/members.md and docs/sharing.md in plain loops.

It imports nothing from the product, so the two cannot share a mistake. A site is given as the
tables of its site file, with each member's `load` and `pv` as lists of kWh.
"""

from collections import defaultdict
from datetime import date, datetime
from functools import cache
from itertools import product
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


def share_out(rule, supply, demands, shares):
    """What each consumer gets, and what it is left with as its own export."""
    got, untaken = dict.fromkeys(demands, 0.0), dict.fromkeys(demands, 0.0)
    is_fixed = rule.get("rule") == "fixed"
    for _ in range(rule.get("rounds", 1) * is_fixed):
        offered = supply
        for name, demand in demands.items():
            offer = shares[name] * offered
            if unit := rule.get("round_down_kwh"):
                offer = int(round(offer / unit, 7)) * unit
            taken = min(offer, demand - got[name])
            got[name], untaken[name], supply = got[name] + taken, offer - taken, supply - taken
    lacking = sum(demands.values()) - sum(got.values())
    if (not is_fixed or rule.get("then_pro_rata")) and lacking > 1e-12:
        for name, demand in demands.items():
            offer = supply * (demand - got[name]) / lacking
            taken = min(offer, demand - got[name])
            got[name] += taken
            if not is_fixed:
                untaken[name] = offer - taken
        supply = max(supply - lacking, 0)
    counts = rule.get("leftover") == "consumer" and sum(untaken.values()) > 1e-12
    part = min(1, supply / sum(untaken.values())) if counts else 0
    return got, {name: kwh * part for name, kwh in untaken.items()}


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
        self.tariff, self.rule = tables.get("tariff"), tables.get("sharing", {})
        self.interval = max(60 * (self.tariff or {}).get("interval_minutes", 0), self.seconds)
        self.local = [datetime.fromtimestamp(t - t % self.interval, zone) for t in self.starts]
        self.netted = self.tariff is not None and self.tariff.get("sharing", "netted") == "netted"
        self.host = tables["battery"].get("behind")
        self.hosts = {self.host}
        self.at_market = not self.host and not self.netted
        self.terms = [self.terms_on(when) for when in self.local]
        window = 60 * self.rule.get("interval_minutes", 0 if self.netted else 60)
        self.window = max(window, self.interval)
        self.block, self.per_kwh = cache(self.block), cache(self.per_kwh)

    def terms_of(self, name, step):
        own = self.members.get(name, {}).get("tariff")
        return self.terms[step] | (self.tables["tariffs"][own] if own else {})

    def interval_mean(self, values, step):
        steps = self.interval // self.seconds
        return sum(values[step - step % steps :][:steps]) / steps

    def energy(self, member, role, step):
        """A register stands in for load or generation."""
        register = {"load": "imported", "pv": "exported"}[role]
        return self.interval_mean(member.get(role) or member[register], step)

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

    def per_kwh(self, step, name, meter=None):
        slots = self.terms_of(meter, step).get(f"{name}_eur_per_mwh", 0)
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
        kwh = self.energy(member, "load", step) - self.energy(member, "pv", step)
        if name in self.hosts:
            kwh += battery_kwh
        return max(kwh, -member.get("export_limit_kw", 1e9) * self.hours)

    def registers(self, name, step, battery_kwh):
        """What a meter draws and what it feeds in."""
        if name == BATTERY:
            return max(battery_kwh, 0), max(-battery_kwh, 0)
        member, kwh, both = self.members[name], self.meter(name, step, battery_kwh), 0
        if "imported" in member and is_member(member, self.local[step]):
            both = min(self.energy(member, role, step) for role in ("load", "pv"))
        return max(kwh, 0) + both, max(-kwh, 0) + both

    def by_meter(self, battery):
        return {self.host or BATTERY: battery}

    def battery_at(self, _meter):
        return self.tables["battery"]

    def resold(self, meter, battery):
        """In each step, the battery's feed-in that nobody generated."""
        keys, held, generated, resold = self.battery_at(meter), 0, 0, []
        comes_back = keys["charge_efficiency"] * keys["discharge_efficiency"]
        for step, kwh in enumerate(battery):
            draw = 0
            if (host := self.members.get(meter)) and is_member(host, self.local[step]):
                draw = self.energy(host, "load", step) - self.energy(host, "pv", step)
            fed = max(0, -kwh - max(draw, 0))
            resold.append(max(0, fed - generated))
            if kwh > 0:
                held += kwh * comes_back
                generated += min(kwh, max(0, -draw)) * comes_back
            else:
                held = max(0, held + kwh)
                generated = min(held, max(0, generated - fed))
        return resold

    def energy_prices(self, name, step):
        """The supplier's two, without VAT, and the factors that add it."""
        terms, market = self.terms_of(name, step), self.interval_mean(self.prices, step) / 1000
        buy = self.per_kwh(step, "import", name)
        if terms.get("scheme") == "indexed":
            buy += terms.get("import_market_factor", 1) * market
        sell = self.per_kwh(step, "export", name) + terms.get("export_market_factor", 0) * market
        if market < 0 and not terms.get("export_when_negative", True):
            sell = 0
        vat = 1 + terms.get("vat", 0)
        return buy, sell, vat, vat if terms.get("vat_on_sales") else 1

    def community_prices(self, name, step):
        """What a buyer pays, what a seller gets, and what the community keeps."""
        buy, sell, common_vat, _ = self.energy_prices(None, step)
        *_, vat, sales_vat = self.energy_prices(name, step)
        buyer, seller = (
            self.rule.get(f"{side}_eur_per_mwh", 500 * (buy + sell)) / 1000
            for side in ("buyer", "seller")
        )
        seller_vat = sales_vat if "seller_eur_per_mwh" in self.rule else common_vat
        return buyer * vat, seller * seller_vat, buyer - seller

    def fees(self, name, step, *, shared=False):
        """For a kWh, with VAT."""
        terms, eur = self.terms_of(name, step), 0
        for fee in FEES if name != BATTERY or self.battery_pays_fees() else ():
            factor = self.rule.get("fee_factors", {}).get(fee, 1)
            factor *= fee not in terms.get("shared_exempt_from", [])
            eur += self.per_kwh(step, fee, name) * (factor if shared else 1)
        eur += self.per_kwh(step, "sharing_fee", name) * shared
        return eur * (1 + terms.get("vat", 0))

    def battery_pays_fees(self):
        return (self.tariff or {}).get("battery_pays_network_fees", True)

    def shares(self, step):
        present = [n for n, member in self.members.items() if is_member(member, self.local[step])]
        own = 0 if self.host else self.tables["battery"].get("share", 0)
        shares = dict.fromkeys(present, (1 - own) / len(present))
        if any("share" in member for member in self.members.values()):
            shares = {name: self.members[name].get("share", 0) for name in present}
        return defaultdict(float, shares | {BATTERY: own})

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

    def capacity_price(self, name, step, block, in_community):
        terms = self.terms_of(name, step)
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
            month[block] = max(month[block], self.interval_mean(draws, step) / self.hours)
            part = self.seconds / month_seconds(when)
            for block in self.blocks():
                eur_per_kw[when.month, block] += part * self.capacity_price(
                    name, step, block, in_community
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
                price = max(self.capacity_price(name, step, block, True) for step in own)
                eur += kw * price * share_of_month(self.members.get(name, {}), self.local[own[0]])
        return eur

    def pools(self, steps):
        """The steps that are shared together."""
        pools = defaultdict(list)
        for step in steps:
            pools[self.starts[step] // self.window].append(step)
        return pools.values()

    def allocate(self, pool, flows, resold):
        """Each meter's kWh that it got, gave and is credited with, and those that are paid for."""
        drawn, fed, eligible = {}, {}, 0
        for name, own in flows.items():
            member = self.members.get(name, {})
            part = member.get("participation", 1)
            drawn[name], fed[name] = (part * sum(own[s][side] for s in pool) for side in (0, 1))
            if name == BATTERY and self.at_market:
                drawn[name], fed[name] = drawn[name] * self.storage_credit(), 0
            elif member.get("incentive_eligible", True):
                eligible += fed[name]
                eligible -= part * sum(resold[name][s] for s in pool)
        supply, comes_last = sum(fed.values()), "sharing" not in self.tables
        first = {name: kwh for name, kwh in drawn.items() if not (comes_last and name == BATTERY)}
        got, left = share_out(self.rule, supply, first, self.shares(pool[0]))
        got.setdefault(BATTERY, min(drawn[BATTERY], supply - sum(got.values())))
        shared, gave = sum(got.values()), {}
        from_first = sum(fed[name] for name in first)
        for name in first:
            gave[name] = fed[name] and fed[name] * min(1, shared / from_first)
        gave.setdefault(BATTERY, shared - sum(gave.values()))
        credited = {
            name: left.get(name, 0) - (kwh and kwh * sum(left.values()) / supply)
            for name, kwh in fed.items()
        }
        return got, gave, credited, min(shared, eligible)

    def bills(self, steps, battery=None, *, in_community=True, capacity=True):
        """Each meter's bill for `steps`, and the community's own sums.

        `battery` is the kWh that it draws in each step of the data.
        """
        at_meters, idle = self.by_meter(battery) if battery else {}, [0] * len(self.prices)
        flows, resold = {}, {}
        for name in [*self.members, BATTERY]:
            own = at_meters.get(name, idle)
            flows[name] = [self.registers(name, step, kwh) for step, kwh in enumerate(own)]
            resold[name] = self.resold(name, own) if name in at_meters else idle
        eur, sums = dict.fromkeys(flows, 0.0), defaultdict(float)
        for pool in self.pools(steps):
            got = gave = credited = defaultdict(float)
            if in_community:
                got, gave, credited, paid = self.allocate(pool, flows, resold)
                sums["shared"] += sum(got.values())
                sums["incentivised"] += paid
                sums["incentive"] += paid * sum(map(self.incentive, pool)) / len(pool)
            for step, name in product(pool, flows):
                drawn, fed = flows[name][step]
                taken, given, more = (kwh[name] / len(pool) for kwh in (got, gave, credited))
                buy, sell, vat, sales_vat = self.energy_prices(name, step)
                buy, sell = buy * vat, sell * sales_vat
                if name == BATTERY and self.at_market:
                    buy = sell = self.prices[step] / 1000
                eur[name] += drawn * buy - (fed + more) * sell
                eur[name] += (drawn - taken) * self.fees(name, step)
                eur[name] += taken * self.fees(name, step, shared=True)
                if self.netted:
                    pays, gets, keeps = self.community_prices(name, step)
                    eur[name] += taken * (pays - buy) - given * (gets - sell)
                    sums[f"owed by {name}"] += taken * pays - given * gets
                    sums["margin"] += taken * keeps
                if name != BATTERY and is_member(self.members[name], self.local[step]):
                    fixed = self.terms_of(name, step).get("fixed_eur_per_month", 0) * vat
                    eur[name] += fixed * self.seconds / month_seconds(self.local[step])
        for name, both in flows.items() if capacity else ():
            if name != BATTERY or self.battery_pays_fees():
                kwh = [drawn for drawn, _ in both]
                eur[name] += self.capacity_bill(name, kwh, steps[-1] + 1, in_community)
                eur[name] -= self.capacity_bill(name, kwh, steps[0], in_community)
        return eur, sums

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
        before, sums_before = self.bills(steps, capacity=capacity)
        after, sums = self.bills(steps, battery, capacity=capacity)
        saved = sum(before.values()) - sum(after.values())
        saved += sum(sums[name] - sums_before[name] for name in ("incentive", "margin"))
        return saved - self.trading_fees(steps, battery, planned)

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
            kwh = self.energy(host, "load", step) - self.energy(host, "pv", step) + battery_kwh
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
            highest_kw = max(
                (self.energy(member, "pv", step) / self.hours for step in own), default=0
            )
            weights.append(
                {
                    "equal": len(own),
                    "consumption": sum(self.energy(member, "load", step) for step in own),
                    "pv_capacity": member.get("pv_kw", highest_kw) * len(own),
                }[key]
            )
        return weights


class PlainFleet(PlainSite):
    """With `[[batteries]]`. Where `PlainSite` takes one list of kWh, this takes one by id."""

    def __init__(self, tables, start, prices):
        self.batteries = {battery["id"]: battery for battery in tables["batteries"]}
        super().__init__(tables | {"battery": self.battery_at(BATTERY)}, start, prices)
        self.hosts = set(self.members)

    def by_meter(self, battery):
        meters = defaultdict(lambda: [0] * len(self.prices))
        for name, kwh in battery.items():
            meter = self.batteries[name].get("behind", BATTERY)
            meters[meter] = [a + b for a, b in zip(meters[meter], kwh, strict=True)]
        return dict(meters)

    def battery_at(self, meter):
        """Efficiencies are means by capacity."""
        pool = [one for one in self.batteries.values() if one.get("behind", BATTERY) == meter]
        whole = sum(one["capacity_kwh"] for one in pool)
        return {
            key: sum(one[key] * one["capacity_kwh"] / whole for one in pool)
            for key in ("charge_efficiency", "discharge_efficiency")
        } | {"share": sum(one.get("share", 0) for one in pool)}

    def alone(self, name, others):
        """What a battery does by itself, after the `others` at its meter."""
        keys, kwh = self.batteries[name], []
        member, size = self.members[keys["behind"]], keys["capacity_kwh"]
        stored = keys["soc_min"] * size
        for step in range(len(self.prices)):
            surplus = self.energy(member, "pv", step) - self.energy(member, "load", step)
            surplus = (surplus - others[step]) * is_member(member, self.local[step])
            if surplus > 0:
                most = keys.get("max_charge_kw", size) * self.hours
                kwh.append(min(surplus, most, (size - stored) / keys["charge_efficiency"]))
                stored += kwh[-1] * keys["charge_efficiency"]
            else:
                left = (stored - keys["soc_min"] * size) * keys["discharge_efficiency"]
                kwh.append(-min(-surplus, keys.get("max_discharge_kw", size) * self.hours, left))
                stored += kwh[-1] / keys["discharge_efficiency"]
        return kwh

    def baseline(self, battery):
        """The existing ones follow their own meters."""
        kwh, idle = {}, [0] * len(self.prices)
        for name, keys in self.batteries.items():
            if keys.get("existing") and keys.get("control") == "own_meter":
                kwh[name] = battery[name]
            elif keys.get("existing"):
                kwh[name] = self.alone(name, self.by_meter(kwh).get(keys["behind"], idle))
        return kwh

    def saved(self, steps, battery):
        """On all bills, with the incentive, against the baseline."""
        before, sums_before = self.bills(steps, self.baseline(battery))
        after, sums = self.bills(steps, battery)
        more = sum(sums[name] - sums_before[name] for name in ("incentive", "margin"))
        return sum(before.values()) - sum(after.values()) + more
