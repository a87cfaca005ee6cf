// The timed limits: their list, and the form that sets one.

import { byId, element, setText } from "./dom.js";

const HOUR = 3600e3;

export function limitTitle(limit, format) {
  const kw = (value) => `${format.exact(value)} kW`;
  const values = Object.entries({ import_kw: kw, export_kw: kw, keep_soc: format.percent })
    .filter(([key]) => limit[key] != null)
    .map(([key, show]) => format.say(`limit_${key}`, { value: show(limit[key]) }));
  return `${limit.member ?? format.say("grid")}: ${values.join(", ")}`;
}

export const limitSpan = (limit, format) => `${format.dateAndClock(limit.start)} – ${format.dateAndClock(limit.until)}`;

export function limitVerdict({ status, kept, worst_excess_kw: kw, start, until }, format) {
  const hasBegun = status !== "to_come" && Date.parse(start) < Date.parse(until);
  return [
    format.say(`limit_${status}`),
    hasBegun && format.say(kept == null ? "kept_unknown" : kept ? "kept" : "not_kept"),
    kw && format.say("passed_by", { power: format.kw(kw) }),
  ].filter(Boolean).join(", ");
}

// The moments at which the site's clock shows this. There are none or two when the clocks change.
function momentsOf(local, format) {
  const near = Array.from({ length: 121 }, (_, i) => Date.parse(`${local}Z`) + (i / 4 - 15) * HOUR);
  return near.filter((time) => `${format.isoDate(time)}T${format.clock(time)}` === local);
}

// `send` posts an order, and shows its error. Returns the function that shows a state.
export function makeLimits(send) {
  const form = byId("limit");
  let format, shown;

  form.onsubmit = (event) => {
    event.preventDefault();
    const read = (name, per = 1) => (form[name].value === "" ? undefined : Number(form[name].value) / per);
    const values = { import_kw: read("import_kw"), export_kw: read("export_kw"), keep_soc: read("keep_soc", 100) };
    if (Object.values(values).every((value) => value === undefined)) return setText("limit-error", format.say("limit_needs_value"));
    const starts = form.start.value ? momentsOf(form.start.value, format) : [undefined];
    if (starts.length !== 1) return setText("limit-error", format.say("time_unclear"));
    send({ ...values, start: starts[0] && new Date(starts[0]), minutes: read("duration"), member: form.member.value || undefined });
  };

  function item(limit) {
    const clear = Object.assign(element("button", format.say("clear_limit"), "plain"), { type: "button" });
    clear.onclick = () => send({ action: "clear", id: limit.id });
    return element("li", "", limit.kept ? "ok" : limit.kept === false ? "failed" : "spare",
      element("div", "", "",
        element("strong", limitTitle(limit, format)),
        element("span", `${limitSpan(limit, format)}, ${format.say(limit.source, {}, "via")}`, "quiet"),
        element("span", limitVerdict(limit, format), "badge"),
        ...limit.caveats.map((caveat) => element("span", format.say(`caveat_${caveat}`), "caveat"))),
      clear);
  }

  return ({ limits, limit_members: members }, newFormat) => {
    const gist = JSON.stringify([limits, members]);
    if (gist === shown && newFormat === format) return; // Or each poll would take the focus away.
    [shown, format] = [gist, newFormat];
    byId("limit-list").replaceChildren(...(limits.length ? limits.map(item) : [element("li", format.say("no_limits"))]));
    const chosen = form.member.value;
    form.member.replaceChildren(new Option(format.say("grid"), ""), ...members.map((id) => new Option(id, id, false, id === chosen)));
    byId("limit-where").hidden = !members.length;
  };
}
