// What was in force in a period and what happened in it, as one list with the newest first.

import { byId, element } from "./dom.js";
import { limitSpan, limitTitle, limitVerdict } from "./limits.js";

export function showEvents({ events, spans = [], limits, truncated }, { from, to, now }, format) {
  const inForce = limits.filter(({ status, start, until }) => status !== "to_come" && Date.parse(start) < to && from < Date.parse(until));
  const entries = [
    ...events.filter((event) => !isInASpan(event, inForce)).map((event) => ({ ...event, start: event.time, lines: describeEvent(event, format) })),
    ...spans.map((span) => ({ ...span, lines: describeSpan(span, format) })),
    ...inForce.map((limit) => ({
      kind: "limit", start: limit.start, end: limit.until, via: limit.source, lines: [limitTitle(limit, format), limitVerdict(limit, format)],
    })),
  ].sort((a, b) => Date.parse(b.start) - Date.parse(a.start));
  const items = entries.map((entry) => item(entry, now, format));
  if (truncated || !items.length) items.push(element("li", format.say(truncated ? "more_events" : "no_events"), "quiet note"));
  byId("events").replaceChildren(...items);
}

function isInASpan({ kind, override, limit }, limits) {
  if (limit) return limits.some(({ id }) => id === limit.id);
  return override ? override.action !== "clear" : kind.startsWith("alarm_");
}

function item({ kind, start, end, ending, battery, via, lines: [title, ...notes] }, now, format) {
  const { say, dateAndClock } = format;
  const until = end ? say(Date.parse(end) > now ? "span_until" : "span_to", { time: dateAndClock(end) }) : ending && say(`span_${ending}`);
  const way = via && (format.knows(via, "via") ? say(via, {}, "via") : via);
  return element("li", "", kind,
    element("time", [dateAndClock(start), until].filter(Boolean).join("\n"), "quiet"),
    element("div", "", "", element("strong", [battery, title].filter(Boolean).join(": ")), element("span", [...notes, way].filter(Boolean).join("\n"), "quiet")));
}

function describeSpan(span, format) {
  const { say } = format;
  switch (span.kind) {
    case "alarm":
      return [say(span.code, {}, "alarms"), format.pick(span.translations), span.ending === "with_daemon" && say("span_with_daemon")];
    case "override": {
      const kw = span.power_kw;
      return [say(kw > 0 ? "span_charge" : kw < 0 ? "span_discharge" : "span_hold", { power: `${format.exact(Math.abs(kw))} kW` })];
    }
    case "down":
      return [say("span_down"), say(span.clean_stop ? "span_stopped" : "span_crashed")];
    default:
      return [say("shadow")];
  }
}

function describeEvent(event, format) {
  const { say } = format;
  switch (event.kind) {
    case "override":
      return [say("clear")];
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
