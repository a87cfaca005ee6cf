// Go back to any day or month. Dates are text like 2027-01-31, in the site's zone.

import { pastOverrides } from "./ahead.js";
import { download } from "./api.js";
import { drawBars } from "./bars.js";
import { joinSteps, makeChart } from "./chart.js";
import { byId, fillTable, setText } from "./dom.js";
import { showEvents } from "./events.js";
import { cashKeys, sum } from "./money.js";

const HOUR = 3600e3;

function shifted(date, by, count) {
  const [year, month, day] = date.split("-").map(Number);
  const time = by === "day" ? Date.UTC(year, month - 1, day + count) : Date.UTC(year, month - 1 + count, 1);
  return new Date(time).toISOString().slice(0, 10);
}

// Searched for, since a day may have 23 or 25 hours, and may not begin at 00:00.
function startOf(date, format) {
  let time = Date.parse(date) - 15 * HOUR;
  while (format.isoDate(time) < date) time += HOUR / 4;
  return time;
}

// `current` gives the time and the formatter of the moment.
export function makeHistory(api, current) {
  const { by, date } = byId("period");
  const drawDay = makeChart(byId("day-chart"), byId("day-readout"));
  const get = async (path) => (await api(path)).json();
  let shown, asked = 0, wasToday;

  function period() {
    const { format } = current();
    const first = shifted(date.value, by.value, 0), next = shifted(first, by.value, 1);
    const [from, to] = [first, next].map((day) => startOf(day, format));
    return { by: by.value, first, next, from, to, query: `from=${new Date(from).toISOString()}&to=${new Date(to).toISOString()}` };
  }

  async function load() {
    const { now, format } = current();
    const today = (date.max = format.isoDate(now));
    if (!wasToday || (date.value === wasToday && today !== wasToday)) date.value = today;
    wasToday = today;
    if (!date.validity.valid) return;
    const wanted = period(), turn = ++asked;
    byId("later").disabled = wanted.next > today;
    let loaded;
    try {
      loaded = {
        ...wanted,
        days: (await get(`history?by=day&${wanted.query}`)).rows,
        rows: wanted.by === "day" ? (await get(`history?${wanted.query}`)).rows : [],
        events: await get(`events?${wanted.query}`),
      };
    } catch (error) {
      loaded = { ...wanted, error };
    }
    if (turn !== asked) return; // A slow answer must not replace that of a later choice.
    // Drawing a past period again would only take the focus away.
    const isSame = wanted.to <= now && !loaded.error && JSON.stringify(loaded) === JSON.stringify(shown);
    shown = loaded;
    if (!isSame) render();
  }

  function render() {
    if (!shown) return;
    const { now, format } = current(), { days, rows, error } = shown, isDay = shown.by === "day";
    setText("period-name", (isDay ? format.dayName : format.monthName)(shown.first));
    const isEmpty = !error && !days.length && !rows.length;
    setText("period-note", error ? format.say("history_failed") : isEmpty ? format.say("nothing_recorded") : "");
    byId("period-lists").hidden = Boolean(error);
    byId("day-view").hidden = Boolean(error) || isEmpty || !isDay;
    byId("month-view").hidden = Boolean(error) || isEmpty || isDay;
    if (error) return;
    const cash = cashKeys(days, format), limits = [...(shown.events.limits ?? []), ...current().limits];
    if (isDay) drawDay(joinSteps(rows, null, now), { from: shown.from, to: shown.to, now, limits, overrides: pastOverrides(shown.events.spans, now) }, format);
    else if (!isEmpty) drawBars(byId("month-chart"), eachDay(cash), format, (day) => go("day", day));
    byId("period-money").hidden = !days.length;
    fillTable("period-sums", [
      ...cash.map((key) => [format.say(key), format.eur(sum(days, [key]))]),
      [format.say("earned"), format.eur(sum(days, cash)), "sum"],
      ...["charged_kwh", "discharged_kwh", "shared_by_battery_kwh"].map((key) => [format.say(key), format.kwh(sum(days, [key]))]),
    ]);
    showEvents({ ...shown.events, limits }, { from: shown.from, to: shown.to, now }, format);
  }

  function eachDay(cash) {
    const all = [];
    for (let day = shown.first; day < shown.next; day = shifted(day, "day", 1)) {
      const booked = shown.days.find((row) => row.date === day);
      all.push({ date: day, eur: booked && sum([booked], cash) });
    }
    return all;
  }

  function go(unit, day) {
    by.value = unit;
    date.value = day;
    load();
  }

  const step = (count) => shown && go(by.value, shifted(date.validity.valid ? date.value : shown.first, by.value, count));
  byId("earlier").onclick = () => step(-1);
  byId("later").onclick = () => step(1);
  byId("period").onchange = load;
  byId("period").onsubmit = (event) => event.preventDefault();
  byId("download").onclick = async () => {
    const { query, first, by: unit } = shown;
    const name = `history-${first.slice(0, unit === "day" ? 10 : 7)}.csv`;
    await download(api, `history?format=csv&local_time=true&total=true&${query}`, name, byId("download-error"), current().format);
  };
  return { load, render };
}
