// Poll the API, and wire up the controls.

import { drawChart, joinSteps, stepAt } from "./chart.js";
import { formatter } from "./format.js";
import { byId, setText, showEarnings, showReadout, showState } from "./panels.js";

const POLL_MS = 2000;
const SLOW_POLL_MS = 30000;
const TIMEOUT_MS = 5000;

const words = await (await fetch("static/words.json")).json();
const form = byId("override");
const data = { state: null, plan: null, rows: [], days: [], steps: [], cursor: -1, slowAt: 0, changedAt: 0 };
let format;

// A link may carry the token after #, which is never sent to a server.
form.token.value = new URLSearchParams(location.hash.slice(1)).get("token") ?? sessionStorage.token ?? "";
sessionStorage.token = form.token.value;
history.replaceState(null, "", location.pathname);

async function api(path, options = {}) {
  const headers = form.token.value ? { Authorization: `Bearer ${form.token.value}` } : {};
  const reply = await fetch(`api/v1/${path}`, { headers, signal: AbortSignal.timeout(TIMEOUT_MS), ...options });
  if (!reply.ok) throw Object.assign(new Error((await reply.json()).detail), { status: reply.status });
  return reply;
}

const get = async (path) => (await api(path)).json();
const firstOfMonth = () => `${format.isoDate(data.state.time).slice(0, 8)}01`;

function translate() {
  const language = byId("language").value;
  document.documentElement.lang = language;
  format = formatter(words, language, data.state?.timezone);
  for (const node of document.querySelectorAll("[data-word]")) node.textContent = format.say(node.dataset.word);
}

function render() {
  if (!data.state) return;
  document.querySelector("main").hidden = false;
  const now = Date.parse(data.state.time);
  data.steps = joinSteps(data.rows, data.plan, now);
  showState(data.state, format);
  showEarnings(data.state, data.days, format);
  drawChart(byId("chart"), data.steps, now, format, data.cursor);
  showReadout(data.steps[data.cursor], format);
}

function accept(state) {
  const before = data.state;
  data.state = state;
  if (before?.timezone !== state.timezone) translate();
  if (before?.setpoint.id !== state.setpoint.id) data.changedAt = Date.now();
  if (before?.setpoint.reason !== state.setpoint.reason || !data.plan) data.slowAt = 0;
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
      data.days = (await get(`history?by=day&from=${firstOfMonth()}`)).rows;
      data.slowAt = Date.now();
    }
  } catch (error) {
    if (error.status === 401) byId("sign-in").hidden = lost = false;
  }
  render();
  byId("lost").hidden = !lost;
  setText("lost", data.state ? format.say("lost_since", { time: format.clock(data.state.time) }) : format.say("lost"));
  if (lost) setText("verdict", "?");
}

async function send(options) {
  sessionStorage.token = form.token.value;
  try {
    accept(await (await api("override", options)).json());
    setText("override-error", "");
    render();
  } catch (error) {
    setText("override-error", error.status === 401 ? format.say("wrong_token") : error.message);
  }
}

function moveCursor(index) {
  data.cursor = index;
  render();
}

form.kind.onchange = () => (form.power.disabled = form.kind.value === "hold");
form.onsubmit = (event) => {
  event.preventDefault();
  const sign = { charge: 1, discharge: -1 }[form.kind.value];
  const order = sign ? { action: "power", power_kw: sign * form.power.value } : { action: "hold" };
  send({ method: "POST", body: JSON.stringify({ ...order, minutes: Number(form.minutes.value) }) });
};
byId("clear").onclick = () => send({ method: "DELETE" });
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = form.token.value = event.target.token.value;
  refresh();
};
byId("download").onclick = async () => {
  const href = URL.createObjectURL(await (await api(`history?format=csv&from=${firstOfMonth()}`)).blob());
  Object.assign(document.createElement("a"), { href, download: "history.csv" }).click();
};

const chart = byId("chart");
chart.onpointermove = chart.onpointerdown = (event) =>
  moveCursor(stepAt(chart, data.steps, Date.parse(data.state.time), event.clientX));
chart.onkeydown = (event) => {
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!move) return;
  const from = data.cursor < 0 ? data.steps.findIndex((step) => step.to > Date.parse(data.state.time)) : data.cursor + move;
  moveCursor(Math.min(Math.max(from, 0), data.steps.length - 1));
};
onresize = render;

byId("language").value = localStorage.language ?? (navigator.language.startsWith("it") ? "it" : "en");
byId("language").onchange = (event) => {
  localStorage.language = event.target.value;
  translate();
  render();
};
translate();
while (true) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
