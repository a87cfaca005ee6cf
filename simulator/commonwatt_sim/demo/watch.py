"""Print what the daemon publishes, as any MQTT client would see it."""

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import PlanPayload, SetpointPayload, parse
from commonwatt.adapters.state_payload import StatePayload
from commonwatt.settings.site import Site

BAR_WIDTH = 12
_SMALL_C = 0.02
"""A smaller change of power is not worth a line."""


class Watcher:
    def __init__(self, site: Site, footer: str) -> None:
        print(footer, flush=True)
        self._footer = footer
        self._site = site
        self._plan_shown_until = 0.0
        self._shown: SetpointPayload | None = None
        self.broker = Broker(site.mqtt, "watcher")
        self.broker.subscribe(topic(site, "plan"), self._on_plan)
        self.broker.subscribe(topic(site, "state"), self._on_state)

    def _on_plan(self, message: MQTTMessage) -> None:
        plan = parse(PlanPayload, message.payload)
        if plan.provisional or plan.steps[0].start.timestamp() < self._plan_shown_until:
            return
        self._plan_shown_until = plan.end.timestamp()
        worth = self._site.money.amount(plan.objective_eur)
        lines = [f"\nThe plan, worth {worth} (discharge | charge):"]
        most_kw = max(1e-9, *(abs(step.power_kw) for step in plan.steps))
        for step in plan.steps:
            bar = "#" * round(BAR_WIDTH * abs(step.power_kw) / most_kw)
            left, right = (bar, "") if step.power_kw < 0 else ("", bar)
            lines.append(
                f"  {step.start.astimezone(self._site.zone):%H:%M} {step.power_kw:+7.1f} kW "
                f"{left:>{BAR_WIDTH}}|{right:<{BAR_WIDTH}} SoC {step.soc:4.0%}"
            )
        print(*lines, "", self._footer, "", sep="\n", flush=True)

    def _on_state(self, message: MQTTMessage) -> None:
        state = parse(StatePayload, message.payload)
        setpoint, shown = state.setpoint, self._shown
        if state.soc is None or state.power_kw is None:
            return
        small_kw = _SMALL_C * state.capacity_kwh
        is_same = (
            shown
            and shown.reason == setpoint.reason
            and abs(shown.power_kw - setpoint.power_kw) < small_kw
        )
        # The line waits until the battery has answered, so that it shows cause and effect.
        if (
            not is_same
            and abs(state.power_kw - setpoint.power_kw) < small_kw + abs(setpoint.power_kw) / 2
        ):
            self._shown = setpoint
            print(
                f"{state.time.astimezone(self._site.zone):%H:%M:%S}  "
                f"setpoint {state.setpoint.power_kw:+6.1f} kW ({state.setpoint.reason})  "
                f"battery {state.power_kw:+6.1f} kW  SoC {state.soc:.2%}",
                flush=True,
            )
