// Fill the page from the API's documents. Text is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function setText(id, text) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text; // Or a screen reader would repeat it.
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function fillTable(id, rows) {
  byId(id).replaceChildren(...rows.map(([name, cells, className]) => {
    const row = element("tr", "", className);
    row.append(Object.assign(element("th", name), { scope: "row" }), ...[cells].flat().map((cell) => element("td", cell)));
    return row;
  }));
}

export function showState(state, format) {
  const { say } = format;
  document.title = state.name;
  setText("name", state.name);
  const verdict = !state.healthy ? "unwell" : state.alarms.length || state.shadow ? "attention" : "well";
  byId("verdict").className = verdict;
  setText("verdict", say(state.shadow && state.healthy ? "shadow" : verdict));
  setText("sentence", sentence(state, format));
  const heard = !state.setpoint.reason.endsWith("telemetry");
  setText("soc", heard ? format.percent(state.soc, 1) : "?");
  setText("power", heard ? format.kw(state.power_kw, { signDisplay: "exceptZero" }) : "?");

  const { override } = state;
  const values = override && { time: format.dayAndClock(override.until), power: format.kw(override.power_kw, { signDisplay: "always" }) };
  setText("override-now", override ? say(override.power_kw ? "power_until" : "hold_until", values) : say("no_override"));
  byId("clear").hidden = !override;

  const learned = (key, { setting, learned: value }, show) =>
    [say(key), say("beside_setting", { learned: value === null ? say("unknown") : show(value), setting: show(setting) })];
  fillTable("health", [
    [say("soh"), format.percent(state.soh, 1)],
    [say("capacity"), format.kwh(state.capacity_kwh)],
    learned("learned_capacity", state.usable_capacity_kwh, format.kwh),
    learned("round_trip", state.round_trip_efficiency, (share) => format.percent(share, 1)),
    [say("cycles"), format.number(state.equivalent_full_cycles, 1)],
    [say("replacement"), state.replacement_due ? format.month(state.replacement_due) : say("unknown")],
  ]);
  fillTable("inputs", Object.entries(state.input_age_seconds)
    .map(([name, age]) => [say(name), age === null ? say("never") : format.ago(age)]));
  showAlarms(state.alarms, format);
}

function sentence({ setpoint, explanation: why }, format) {
  const values = { power: format.kw(Math.abs(setpoint.power_kw)), time: why.at && format.clock(why.at) };
  const parts = [why.action, why.purpose].filter(Boolean).map((key) => format.say(key, values, "sentences"));
  const reason = setpoint.reason === "plan" ? "" : ` ${format.say(setpoint.reason, {}, "reasons")}`;
  return `${parts.join("")}.${reason}`;
}

function showAlarms(alarms, format) {
  byId("alarms").hidden = !alarms.length;
  byId("alarms").querySelector("ul").replaceChildren(...alarms.map(({ code, message, since }) => {
    const item = element("li", "");
    item.append(
      element("strong", `${format.say(code, {}, "alarms")}, ${format.say("since", { time: format.dayAndClock(since) })}`),
      element("span", format.say(code, {}, "remedies").replaceAll("`", "")),
      element("span", message, "quiet"),
    );
    return item;
  }));
}

export function showEarnings(state, days, format) {
  const today = days.filter((day) => day.date === format.isoDate(state.time));
  const periods = [today, days, [state.totals]];
  const sums = (...keys) => periods.map((rows) => rows.flatMap((row) => keys.map((key) => row[key] ?? 0)).reduce((a, b) => a + b, 0));
  const cash = Object.keys(state.totals).filter((key) => key.endsWith("_eur") && !key.includes("penalty") && state.totals[key]);
  const sources = [...new Set(["arbitrage_eur", "incentive_eur", ...cash])];
  setText("earned-today", format.eur(sums(...sources)[0]));
  fillTable("earnings", [
    ...sources.map((key) => [format.say(key), sums(key).map(format.eur)]),
    [format.say("earned"), sums(...sources).map(format.eur), "sum"],
    [format.say("shared_by_battery_kwh"), sums("shared_by_battery_kwh").map(format.kwh)],
  ]);
}

export function showReadout(step, format) {
  if (!step) return setText("readout", format.say("chart_help"));
  const shown = { price: (value) => `${format.number(value)} €/MWh`, pv: format.kw, load: format.kw, planned: format.kw, actual: format.kw, soc: format.percent };
  const values = Object.entries(shown).filter(([key]) => step[key] != null).map(([key, show]) => `${format.say(key)} ${show(step[key])}`);
  setText("readout", `${format.dayAndClock(step.from)}: ${values.join(" · ")}`);
}
