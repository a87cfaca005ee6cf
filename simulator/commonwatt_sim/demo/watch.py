"""Print what the daemon publishes, as any MQTT client would see it."""

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import PlanPayload, StatePayload, parse
from commonwatt.settings.site import Site

BAR_WIDTH = 12


class Watcher:
    def __init__(self, site: Site, footer: str) -> None:
        print(footer, flush=True)
        self._footer = footer
        self._site = site
        self._shown_plan: PlanPayload | None = None
        self._shown_setpoint = 0
        self.broker = Broker(site.mqtt, "watcher")
        self.broker.subscribe(topic(site, "plan"), self._on_plan)
        self.broker.subscribe(topic(site, "state"), self._on_state)

    def _on_plan(self, message: MQTTMessage) -> None:
        plan = parse(PlanPayload, message.payload)
        if plan.provisional or plan == self._shown_plan:
            return
        self._shown_plan = plan
        lines = [f"\nThe plan, worth {plan.objective_eur:.2f} EUR (discharge | charge):"]
        for step in plan.steps:
            bar = "#" * round(BAR_WIDTH * abs(step.power_kw) / self._site.battery.capacity_kwh)
            left, right = (bar, "") if step.power_kw < 0 else ("", bar)
            lines.append(
                f"  {step.start.astimezone(self._site.zone):%H:%M} {step.power_kw:+7.1f} kW "
                f"{left:>{BAR_WIDTH}}|{right:<{BAR_WIDTH}} SoC {step.soc:4.0%}"
            )
        print(*lines, "", self._footer, "", sep="\n", flush=True)

    def _on_state(self, message: MQTTMessage) -> None:
        state = parse(StatePayload, message.payload)
        if state.setpoint.id > self._shown_setpoint and state.soc is not None:
            self._shown_setpoint = state.setpoint.id
            print(
                f"{state.time.astimezone(self._site.zone):%H:%M:%S}  "
                f"setpoint {state.setpoint.power_kw:+6.1f} kW ({state.setpoint.reason})  "
                f"battery {state.power_kw:+6.1f} kW  SoC {state.soc:.2%}",
                flush=True,
            )
