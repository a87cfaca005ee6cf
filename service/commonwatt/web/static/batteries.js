// Each of several batteries, as a row that opens. Rows are kept, so an open one stays open.

import { byId, element, tableRows } from "./dom.js";
import { alarmItem, healthRows } from "./panels.js";
import { overrideText, reportText } from "./report.js";

const FEW = 8;
const LOOKS = ["failed", "unheard", "ok"];

// `onOverride` is given the id of the battery whose button was pressed.
export function makeBatteries(onOverride) {
  const list = byId("battery-list"), search = byId("battery-search"), rows = new Map();
  let last;

  function makeRow(id) {
    const part = (name, tag = "span", more = "") => element(tag, "", `${name} ${more}`.trim());
    const row = {
      name: part("name", "strong"), badge: part("badge"), soc: part("soc"), power: part("power"),
      level: part("level", "meter"), order: part("order", "span", "quiet"), alarms: part("alarms", "ul"),
      facts: part("facts", "tbody"), override: part("override", "p"), button: part("plain", "button"),
    };
    row.level.ariaHidden = true;
    row.node = element("details", "", "",
      element("summary", "", "", row.name, row.badge, row.level, row.soc, row.power, row.order),
      row.alarms, row.override, row.button, element("table", "", "", row.facts));
    row.node.dataset.id = id;
    row.node.ontoggle = () => show(...last);
    row.button.onclick = () => onOverride(id);
    return rows.set(id, row).get(id);
  }

  function show(state, format) {
    last = [state, format];
    const { batteries } = state, wanted = search.value.trim().toLowerCase();
    byId("batteries").hidden = !batteries.length;
    search.hidden = batteries.length <= FEW;
    list.classList.toggle("many", !search.hidden);
    search.placeholder = format.say("find_battery");
    const all = batteries.map((battery) => {
      const row = rows.get(battery.id) ?? makeRow(battery.id);
      fill(row, battery, state.alarms.filter((alarm) => alarm.battery === battery.id), format);
      row.node.hidden = !search.hidden && !row.name.textContent.toLowerCase().includes(wanted);
      return row.node;
    });
    const rank = (node) => LOOKS.indexOf(node.className);
    if (!search.hidden) all.sort((a, b) => rank(a) - rank(b));
    if (all.length !== list.children.length || all.some((node, n) => node !== list.children[n])) list.replaceChildren(...all);
    const well = all.filter((node) => node.className === "ok").length;
    byId("battery-count").textContent = format.say("batteries_well", { well, all: all.length });
    byId("no-battery").hidden = all.some((node) => !node.hidden);
  }

  search.oninput = () => show(...last);
  return show;
}

function fill(row, battery, alarms, format) {
  const { say } = format, { measured_kw: kw, soc, behind, id } = battery;
  const write = (name, text) => row[name].textContent !== text && (row[name].textContent = text);
  const isStale = kw === null && soc !== null;
  const [look, word] = battery.isExpired ? ["unheard", "out_of_date"] : !battery.healthy ? ["failed", "unwell"] : alarms.length ? ["unheard", "attention"] : ["ok", "battery_well"];
  row.node.className = look;
  write("name", behind && behind !== id ? `${id} · ${behind}` : id);
  write("badge", say(word));
  write("soc", soc === null ? "?" : format.percent(soc));
  write("power", kw === null ? "?" : format.signedKw(kw));
  row.level.value = soc ?? 0;
  for (const node of [row.soc, row.level]) node.classList.toggle("stale", isStale);
  write("order", [
    reportText(battery.report, format),
    ...(isStale ? [`${say("last_reading")}: ${format.ago(battery.age_seconds)}.`] : []),
    ...alarms.map((alarm) => `${say(alarm.code, {}, "alarms")}.`),
  ].join(" "));
  if (!row.node.open) return;
  row.alarms.replaceChildren(...alarms.map((alarm) => alarmItem([alarm], format)));
  row.facts.replaceChildren(...tableRows([
    [say("earned"), format.eur(battery.earned_eur)],
    ...healthRows(battery, format),
    [say("last_reading"), battery.age_seconds === null ? say("never") : format.ago(battery.age_seconds)],
  ]));
  write("override", battery.override ? overrideText(battery, format) : `${say("override")}: ${say("no_override")}`);
  write("button", say("override_this"));
}
