// Fill the page from the `state` document.

import { byId, element, fillTable, setText } from "./dom.js";
import { cashKeys, sum } from "./money.js";
import { overrideText, reportText } from "./report.js";

const MOST_NAMED = 5;

// `isOld` says that the state is no longer the daemon's present one.
export function showState(state, isOld, format) {
  const { say } = format;
  document.title = state.name;
  setText("name", state.name);
  const verdict = isOld ? "out_of_date" : !state.healthy ? "unwell" : state.shadow ? "shadow" : state.alarms.length ? "attention" : "well";
  byId("verdict").className = verdict;
  setText("verdict", say(verdict));
  setText("sentence", reportText(state.report, format));
  const kw = state.flows.battery_kw, age = state.input_age_seconds.battery, isStale = kw === null && state.soc !== null;
  setText("stored-value", state.stored_value_eur === null ? "?" : format.eur(state.stored_value_eur));
  setText("soc", state.soc === null ? "?" : format.percent(state.soc, 1));
  byId("soc").classList.toggle("stale", isStale);
  setText("soc-age", isStale ? `(${format.ago(age)})` : "");
  setText("power", kw === null ? "?" : format.signedKw(kw));

  showOverride(state, format);
  fillTable("health", healthRows(state, format));
  fillTable("inputs", Object.entries(state.input_age_seconds)
    .map(([name, age]) => [say(name), age === null ? say("never") : format.ago(age)]));
  showAlarms(state.alarms, format);
  showDevices(state.devices, format);
  showFeeds(state.feeds, format);
}

// Of the battery that is chosen in the form, or of all.
function showOverride(state, format) {
  const { batteries } = state, choice = byId("override").battery, was = choice.value;
  const options = [[format.say("all_batteries"), ""], ...batteries.map(({ id }) => [id, id])];
  if (String(options) !== String([...choice.options].map(({ text, value }) => [text, value]))) {
    // A battery that is gone leaves no choice, so that its order cannot go to all.
    choice.replaceChildren(...options.map(([text, value]) => new Option(text, value)));
    choice.value = was;
  }
  byId("which").hidden = batteries.length < 2;
  const chosen = batteries.filter(({ id }) => [id, ""].includes(choice.value));
  const ordered = chosen.filter((battery) => battery.override).length;
  const own = chosen.length === 1 ? chosen[0] : state;
  setText("override-now", chosen.length < 2 ? [batteries.length > 1 && own.id, overrideText(own, format)].filter(Boolean).join(" · ")
    : format.say("overridden", { ordered, all: chosen.length }));
  byId("clear").hidden = !(own.override || ordered);
}

// Of the whole state, or of one of its batteries.
export function healthRows(of, format) {
  const { say } = format;
  const learned = (key, pair, show) => pair &&
    [say(key), say("beside_setting", { learned: pair.learned === null ? say("unknown") : show(pair.learned), setting: show(pair.setting) })];
  return [
    [say("soh"), format.percent(of.soh, 1)],
    [say("capacity"), format.kwh(of.capacity_kwh)],
    learned("learned_capacity", of.usable_capacity_kwh, format.kwh),
    learned("round_trip", of.round_trip_efficiency, (share) => format.percent(share, 1)),
    [say("cycles"), format.number(of.equivalent_full_cycles, 1)],
    [say("replacement"), of.replacement_due ? format.month(of.replacement_due) : say("unknown")],
  ].filter(Boolean);
}

// One entry serves all the batteries that have the same alarm. Each one's row has its details.
function showAlarms(alarms, format) {
  const groups = {};
  for (const alarm of alarms) (groups[[alarm.code, !alarm.battery]] ??= []).push(alarm);
  byId("alarms").hidden = !alarms.length;
  byId("alarms").querySelector("ul").replaceChildren(...Object.values(groups).map((group) => alarmItem(group, format)));
}

export function alarmItem(alarms, format) {
  const [{ code, message, translations, remedies }] = alarms;
  const since = Math.min(...alarms.map((alarm) => Date.parse(alarm.since)));
  const ids = alarms.slice(0, MOST_NAMED).map((alarm) => alarm.battery).join(", ");
  const names = alarms.length > MOST_NAMED ? format.say("and_more", { ids, more: alarms.length - MOST_NAMED }) : ids;
  return element("li", "", "",
    element("strong", `${names && `${names}: `}${format.say(code, {}, "alarms")}, ${format.say("since", { time: format.when(since) })}`),
    element("span", "", "", ...withCommands(format.pick(remedies) ?? "")),
    alarms.length === 1 && element("span", format.pick(translations) ?? message, "quiet"));
}

// A command is set apart, so that the words around it are not copied with it.
const withCommands = (text) => text.split("`").map((part, index) => (index % 2 ? element("code", part) : part));

function showDevices(devices, format) {
  byId("devices").replaceChildren(...devices.map(({ key, kind, title, member, battery, status, asleep, age_seconds: age, fault }) => {
    const facts = [title, key !== kind && key, age !== null && format.ago(age)];
    return element("li", "", status,
      element("strong", [format.say(kind), battery, member].filter(Boolean).join(" · ")),
      element("span", format.say(asleep ? "device_asleep" : `device_${status}`), "badge"),
      element("span", facts.filter(Boolean).join(" · "), "quiet"),
      fault && element("span", format.pick(fault), "quiet"));
  }));
}

// Why a feed fails is in its alarm, which is translated.
function showFeeds(feeds, format) {
  const { say } = format;
  byId("feed-list").hidden = !feeds.length;
  byId("feeds").replaceChildren(...feeds.map(({ input, provider, fault, known_until: until, next_try_at: next }) => {
    const isPushed = provider === "mqtt";
    const [look, word] = fault ? ["failed", "device_failed"] : !next && !isPushed ? ["spare", "feed_spare"]
      : until ? ["ok", "device_ok"] : ["unheard", "device_unheard"];
    const facts = [until && say("feed_until", { time: format.dateAndClock(until) }), next && say("feed_next", { time: format.when(next) })];
    return element("li", "", look,
      element("strong", `${say(input)} · ${provider}`),
      element("span", say(word), "badge"),
      element("span", facts.filter(Boolean).join(" · "), "quiet"));
  }));
}

// `days` is null until they have been loaded.
export function showEarnings(state, days, format) {
  const today = days?.filter((day) => day.date === format.isoDate(state.time));
  const periods = [today, days, [state.totals]];
  const sums = (show, ...keys) => periods.map((rows) => (rows ? show(sum(rows, keys)) : "?"));
  const sources = cashKeys(periods.filter(Boolean).flat(), format);
  byId("schedule").hidden = !state.sells_ahead;
  byId("unsettled").hidden = !(state.totals.unsettled_kwh > 0.001);
  setText("earned-today", sums(format.eur, ...sources)[0]);
  fillTable("earnings", [
    ...sources.map((key) => [format.say(key), sums(format.eur, key)]),
    [format.say("earned"), sums(format.eur, ...sources), "sum"],
    [format.say("shared_by_battery_kwh"), sums(format.kwh, "shared_by_battery_kwh")],
  ]);
}
