// A member's own statement. The token stays after # in the address, so that a bookmark works.

import { request } from "./api.js";
import { byId, element, fillTable, setText } from "./dom.js";
import { offerLanguages, translate } from "./language.js";

const WORKING_MS = 2000;
const REFRESH_MS = 300e3;
const RETRY_MS = 30e3;

let statement, site, problem, timer, asked = 0;

async function load() {
  clearTimeout(timer);
  const turn = ++asked, month = byId("month").value;
  let answer, failure;
  try {
    answer = await (await request(month ? `member?month=${month}` : "member", location.hash.slice(1))).json();
  } catch (error) {
    failure = { 401: "link_invalid", 429: "link_busy" }[error.status] ?? "link_failed";
    if (error.status === 422) byId("month").value = ""; // That month has become too old.
  }
  if (turn !== asked) return; // A slow answer must not replace that of a later choice.
  [statement, problem] = [answer, failure];
  site = answer ?? site; // A failure is told in the language that was in use.
  render();
  if (problem !== "link_invalid") timer = setTimeout(load, problem ? RETRY_MS : statement.status === "working" || statement.renewing ? WORKING_MS : REFRESH_MS);
}

function render() {
  const format = translate(site), { say } = format;
  const figures = statement?.figures;
  document.querySelector("main").hidden = !statement;
  for (const node of document.querySelectorAll("[data-figures]")) node.hidden = !figures;
  setText("notice", figures ? "" : say(problem ?? `statement_${statement?.status ?? "working"}`));
  if (!statement) return;
  setText("name", (document.title = statement.name));
  setText("member", statement.member);
  byId("month").replaceChildren(...statement.months.map((value) =>
    Object.assign(element("option", format.monthName(`${value}-01`)), { value, selected: value === statement.month })));
  if (!figures) return;
  setText("share", format.eur(figures.share_eur));
  byId("share").className = figures.share_eur < 0 ? "negative" : "";
  const sharing = ["shared_in_kwh", "from_battery_kwh", "shared_out_kwh", "to_battery_kwh"];
  setText("shared", format.kwh(sharing.reduce((kwh, key) => kwh + figures[key], 0)));
  const span = { start: format.dateAndClock(statement.start), end: format.dateAndClock(statement.end) };
  setText("covered", statement.closed ? say("covered_closed", span)
    : `${say("covered", span)} ${say("worked_out", { time: format.dateAndClock(statement.worked_out) })}`);
  const row = (show) => (key) => [say(key, {}, "statement"), show(figures[key]), key === "bill_eur" ? "sum" : ""];
  fillTable("energy", ["load_kwh", "pv_kwh", "import_kwh", "export_kwh", ...sharing].map(row(format.kwh)));
  fillTable("money", ["bill_alone_eur", "share_eur", "bill_eur", "metered_bill_eur", "payout_eur"].map(row(format.eur)));
  setText("estimated", figures.estimated_kwh >= 0.05 ? say("partly_estimated", { kwh: format.kwh(figures.estimated_kwh) }) : "");
}

byId("month").onchange = onhashchange = load;
offerLanguages(render);
render();
load();
