// Poll the API, and wire up the controls.

import { request, saveAs } from "./api.js";
import { makeBatteries } from "./batteries.js";
import { aroundNow, joinSteps, makeChart } from "./chart.js";
import { byId, setText } from "./dom.js";
import { showFlows } from "./flows.js";
import { makeHistory } from "./history.js";
import { offerLanguages, translate } from "./language.js";
import { makeLimits } from "./limits.js";
import { showEarnings, showState } from "./panels.js";

const POLL_MS = 2000;
const SLOW_POLL_MS = 30000;

const form = byId("override");
const data = { state: null, plan: null, rows: [], days: [], ended: [], slowAt: 0, changedAt: 0 };
let format;

// A link may carry the token after #, which is never sent to a server.
form.token.value = new URLSearchParams(location.hash.slice(1)).get("token") ?? sessionStorage.token ?? "";
sessionStorage.token = form.token.value;
const { secret } = byId("limit");
secret.value = form.token.value;
secret.oninput = () => (form.token.value = secret.value);
form.token.oninput = () => (secret.value = form.token.value);
history.replaceState(null, "", location.pathname);

const api = (path, options) => request(path, form.token.value, options);
const get = async (path) => (await api(path)).json();
const now = () => Date.parse(data.state.time);
const drawChart = makeChart(byId("chart"), byId("readout"));
const past = makeHistory(api, () => ({ now: now(), format, limits: data.state.limits }));
const showLimits = makeLimits((order) => send(order, "limit"));
const showBatteries = makeBatteries((id) => {
  form.battery.value = id;
  render();
  form.scrollIntoView({ block: "center" });
  form.kind.focus();
});

function render() {
  if (!data.state) return;
  document.querySelector("main").hidden = false;
  showState(data.state, format);
  showBatteries(data.state, format);
  showLimits(data.state, format);
  showFlows(data.state, format);
  showEarnings(data.state, data.days, format);
  drawChart(joinSteps(data.rows, data.plan, now()), { ...aroundNow(now()), limits: [...data.ended, ...data.state.limits] }, format);
}

function redraw() {
  format = translate(data.state);
  render();
  past.render();
}

function accept(state) {
  const before = data.state;
  data.state = state;
  if (["timezone", "currency", "language"].some((key) => before?.[key] !== state[key])) format = translate(state);
  if (before?.setpoint.id !== state.setpoint.id) data.changedAt = Date.now();
  const gist = (of) => JSON.stringify([of?.setpoint.reason, of?.earned_eur, of?.override, of?.limits.map((limit) => limit.id), of?.alarms.map((alarm) => alarm.code)]);
  if (gist(before) !== gist(state) || !data.plan) data.slowAt = 0;
}

async function refresh() {
  let lost = true;
  try {
    accept(await get("state"));
    byId("sign-in").hidden = true;
    // A web server that answers with the same old state has lost the daemon too.
    const { issued_at, valid_until } = data.state.setpoint;
    lost = Date.now() - data.changedAt > Date.parse(valid_until) - Date.parse(issued_at) + POLL_MS;
    if (Date.now() - data.slowAt > SLOW_POLL_MS) {
      data.plan = await get("plan");
      data.rows = (await get("history")).rows;
      data.ended = (await get("events")).limits ?? [];
      data.days = (await get(`history?by=day&from=${format.isoDate(now()).slice(0, 8)}01`)).rows;
      data.slowAt = Date.now();
      render();
      await past.load(); // Even a past period changes, with a correction or a late price.
    }
  } catch (error) {
    if (error.status === 401) byId("sign-in").hidden = lost = false;
  }
  render();
  byId("lost").hidden = !lost;
  setText("lost", data.state ? format.say("lost_since", { time: format.clock(data.state.time) }) : format.say("lost"));
  if (lost) setText("verdict", "?");
}

async function send(order, kind = "override") {
  const options = { method: "POST", body: JSON.stringify(order) };
  sessionStorage.token = form.token.value;
  try {
    accept(await (await api(kind, options)).json());
    setText(`${kind}-error`, "");
    render();
  } catch (error) {
    setText(`${kind}-error`, error.status === 401 ? format.say("wrong_token") : error.message);
  }
}

// Resolves to whether the operator agrees. Escape and Enter both decline.
function confirmPower(kind, kw, minutes, battery) {
  const dialog = byId("confirm");
  const values = { power: `${format.exact(kw)} kW`, minutes: format.number(minutes), time: format.dayAndClock(now() + minutes * 60e3) };
  setText("confirm-question", [battery, format.say(`confirm_${kind}`, values)].filter(Boolean).join(": "));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

byId("confirm-yes").onclick = () => byId("confirm").close("yes");
byId("confirm-no").onclick = () => byId("confirm").close();
form.battery.onchange = render;
form.kind.onchange = () => (form.power.disabled = form.kind.value === "hold");
form.onsubmit = async (event) => {
  event.preventDefault();
  const kind = form.kind.value, kw = Number(form.power.value), minutes = Number(form.minutes.value);
  const sign = { charge: 1, discharge: -1 }[kind];
  const battery = form.battery.value || undefined;
  if (form.battery.selectedIndex < 0 || (sign && !battery && data.state.batteries.length > 1)) {
    return setText("override-error", format.say("choose_battery"));
  }
  if (sign && !(await confirmPower(kind, kw, minutes, battery))) return;
  send({ ...(sign ? { action: "power", power_kw: sign * kw } : { action: "hold" }), minutes, battery });
};
byId("schedule").onclick = async () => saveAs("schedule.csv", await api("schedule?format=csv"));
byId("clear").onclick = () => form.battery.selectedIndex < 0
  ? setText("override-error", format.say("choose_battery"))
  : send({ action: "clear", battery: form.battery.value || undefined });
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = form.token.value = secret.value = event.target.token.value;
  refresh();
};
onresize = redraw;

offerLanguages(redraw);
redraw();
while (true) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
