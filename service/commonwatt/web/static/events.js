// Past alarms, orders and corrections, as a list.

import { byId, element } from "./dom.js";
import { limitSpan, limitTitle, limitVerdict } from "./limits.js";

export function showEvents({ events, truncated }, format) {
  const items = events.map((event) => {
    const [title, ...notes] = describe(event, format);
    const via = event.via && (format.knows(event.via, "via") ? format.say(event.via, {}, "via") : event.via);
    return element("li", "", event.kind,
      element("time", format.dateAndClock(event.time), "quiet"),
      element("div", "", "", element("strong", [event.battery, title].filter(Boolean).join(": ")), element("span", [...notes, via].filter(Boolean).join("\n"), "quiet")));
  });
  if (truncated || !events.length) items.push(element("li", format.say(truncated ? "more_events" : "no_events"), "quiet note"));
  byId("events").replaceChildren(...items);
}

function describe(event, format) {
  const { say } = format;
  switch (event.kind) {
    case "alarm_raised":
      return [say(event.code, {}, "alarms"), format.pick(event.translations)];
    case "alarm_cleared":
      return [say("alarm_over", { alarm: say(event.code, {}, "alarms") })];
    case "override": {
      const { action, power_kw: kw, until, minutes } = event.override;
      if (action === "clear") return [say("clear")];
      const time = format.dateAndClock(until ?? Date.parse(event.time) + minutes * 60e3);
      return [say("override"), say(kw ? "power_until" : "hold_until", { time, power: kw && format.kw(kw, { signDisplay: "always" }) })];
    }
    case "limit_set":
      return [say("event_limit_set"), limitTitle(event.limit, format), limitSpan(event.limit, format)];
    case "limit_ended":
      return [say("event_limit_ended"), limitTitle(event.limit, format), limitVerdict(event.limit, format)];
    case "correction": {
      const { action, start, end, reason } = event.correction;
      const span = { start: format.dateAndClock(start), end: format.dateAndClock(end) };
      return [say(`event_${action}`, span), reason, say("earnings_change", { eur: format.eur(event.change_eur) })];
    }
    default:
      return [say(`event_${event.kind}`, { soh: event.soh && format.percent(event.soh, 1) })];
  }
}
