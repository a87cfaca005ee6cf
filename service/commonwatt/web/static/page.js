// Poll the API, and wire up the controls.

import { followsNoPlan, overridesAhead, pastOverrides, standingLimits, stepsAround } from "./ahead.js";
import { download, explain, isRefusal, request } from "./api.js";
import { makeBatteries } from "./batteries.js";
import { aroundNow, makeChart } from "./chart.js";
import { byId, setText } from "./dom.js";
import { showFlows } from "./flows.js";
import { makeHistory } from "./history.js";
import { offerLanguages, translate, translateInvalidFields } from "./language.js";
import { makeLimits } from "./limits.js";
import { showEarnings, showState } from "./panels.js";
import { asOf } from "./report.js";
import { keepToken, startSession, token, typedToken } from "./session.js";

const POLL_MS = 2000;
const SLOW_POLL_MS = 30000;

const form = byId("override");
// `error` is why the last poll of the state failed, and `slowError` that of the rest.
const data = { state: null, heardAt: 0, error: null, plan: null, rows: [], days: null, events: {}, slowAt: 0, slowTime: null, slowError: null };
let format;

const api = (path, options) => request(path, token(), options);
const get = async (path) => (await api(path)).json();
// By the daemon's clock, since the reader's may be wrong.
const now = () => Date.parse(data.state.time) + 1000 * Math.max(data.state.age_seconds ?? 0, 0) + (data.error ? Date.now() - data.heardAt : 0);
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
  const state = data.state && asOf(data.state, now());
  showContact(state);
  if (!state) return;
  document.querySelector("main").hidden = false;
  showState(state, !byId("lost").hidden, format);
  showBatteries(state, format);
  showLimits(state, format);
  showFlows(state, format);
  showEarnings(state, data.days, format);
  const { plan, rows, events } = data, time = now();
  const limits = [...(events.limits ?? []), ...state.limits, ...standingLimits(state, plan, time)];
  const overrides = [...pastOverrides(events.spans, time), ...overridesAhead(state, time)];
  drawChart(stepsAround(rows, plan, state, time), { ...aroundNow(time), limits, overrides }, format);
  byId("no-plan").hidden = !followsNoPlan(state, plan);
}

// Whatever is not current is greyed, under a line that says why and how old it is.
function showContact(state) {
  const { error, slowError } = data, { say } = format;
  const needsToken = [401, 403].includes(error?.status);
  const withAge = (text, time) => (time ? `${text} ${say("as_of", { time: format.soon(time), ago: format.ago((now() - time) / 1000) })}` : text);
  byId("sign-in").hidden = !needsToken;
  byId("sign-out").hidden = !token() && !(needsToken && state);
  setText("sign-in-error", needsToken && token() ? explain(error, format) : "");
  byId("lost").hidden = state ? !(error || state.isExpired) : !error || needsToken;
  const cause = !error ? say("hung") : needsToken ? say("locked_out") : isRefusal(error) ? explain(error, format) : say("lost");
  setText("lost", withAge(cause, state && Date.parse(state.time)));
  for (const id of ["chart-stale", "earnings-stale"]) setText(id, slowError && !error ? withAge(explain(slowError, format), data.slowTime) : "");
  for (const node of document.querySelectorAll("[data-slow]")) node.classList.toggle("stale", Boolean(slowError && !error));
}

function redraw() {
  format = translate(data.state, data.state && now);
  render();
  past.render();
}

function accept(state) {
  const before = data.state;
  Object.assign(data, { state, heardAt: Date.now(), error: null });
  if (["timezone", "currency", "language"].some((key) => before?.[key] !== state[key])) format = translate(state, now);
  const gist = (of) => JSON.stringify([of?.setpoint.reason, of?.earned_eur, of?.override, of?.batteries.map((one) => one.override),
    of?.limits.map((limit) => limit.id), of?.alarms.map((alarm) => alarm.code)]);
  if (gist(before) !== gist(state) || !data.plan) data.slowAt = 0;
}

async function refresh() {
  const used = token();
  try {
    accept(await get("state"));
  } catch (error) {
    if (used === token()) data.error = error; // Or the refusal of an old token would undo a sign-in.
    return render();
  }
  const isDue = Date.now() - data.slowAt > SLOW_POLL_MS;
  if (isDue) await refreshSlow();
  render();
  if (isDue) await past.load(); // Even a past period changes, with a correction or a late price.
}

async function refreshSlow() {
  try {
    data.plan = await get("plan");
    data.rows = (await get("history")).rows;
    data.events = await get("events");
    data.days = (await get(`history?by=day&from=${format.isoDate(now()).slice(0, 8)}01`)).rows;
    Object.assign(data, { slowAt: Date.now(), slowTime: now(), slowError: null });
  } catch (error) {
    data.slowError = error;
  }
}

async function send(order, kind = "override") {
  const typed = typedToken();
  setText(`${kind}-error`, "");
  try {
    accept(await (await request(kind, typed, { method: "POST", body: JSON.stringify(order) })).json());
  } catch (error) {
    return setText(`${kind}-error`, explain(error, format) + (isRefusal(error) ? "" : ` ${format.say("order_unsure")}`));
  }
  keepToken(typed);
  if (data.state.order_saved === false) setText(`${kind}-error`, format.say("order_unsaved"));
  render();
}

// Resolves to whether the operator agrees. Escape and Enter both decline.
function confirmPower(kind, kw, minutes, battery) {
  const dialog = byId("confirm");
  const values = { power: `${format.exact(kw)} kW`, minutes: format.number(minutes), time: format.when(now() + minutes * 60e3) };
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
byId("schedule").onclick = () => download(api, "schedule?format=csv", "schedule.csv", byId("schedule-error"), format);
byId("clear").onclick = () => form.battery.selectedIndex < 0
  ? setText("override-error", format.say("choose_battery"))
  : send({ action: "clear", battery: form.battery.value || undefined });
onresize = redraw;

startSession(refresh);
translateInvalidFields(() => format);
offerLanguages(() => {
  for (const notice of document.querySelectorAll(".error")) notice.textContent = ""; // They are in the old language.
  redraw();
});
redraw();
while (true) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
