// A chart of steps: panels on one time axis, which spans `from` to `to`.

import { addShape as add, setSize } from "./dom.js";
import { limitTitle } from "./limits.js";

const HOUR = 3600e3;
const LEFT = 38;
const TITLE = 24;
const LEGEND = 16;

// Both kinds of row as {from, to, price, pv, load, pvBand, loadBand, planned, actual, soc}.
export function joinSteps(history, plan, now) {
  const band = (low, high) => (low === undefined ? undefined : [low, high]);
  const past = history.map((row) => {
    const from = Date.parse(row.start);
    const kw = (kwh) => (kwh === undefined ? undefined : (kwh * 60) / row.minutes);
    return {
      from, to: Math.min(from + row.minutes * 60e3, now), price: row.price_eur_per_mwh, soc: row.soc,
      pv: kw(row.pv_kwh), load: kw(row.load_kwh), planned: kw(row.planned_kwh), actual: row.power_kw,
      readFrom: row.first_reading && Date.parse(row.first_reading), readTo: row.last_reading && Date.parse(row.last_reading),
      pvBand: band(row.pv_low_kw, row.pv_high_kw), loadBand: band(row.load_low_kw, row.load_high_kw),
    };
  });
  const future = (plan?.steps ?? []).map((step, i) => ({
    from: Date.parse(step.start), to: Date.parse(plan.steps[i + 1]?.start ?? plan.end),
    price: step.price_eur_per_mwh, pv: step.pv_kw, load: step.load_kw, soc: step.soc,
    planned: step.power_kw, pvBand: step.pv_band_kw, loadBand: step.load_band_kw,
  })).filter((step) => step.to > now && step.from < now + 24 * HOUR);
  const last = past.at(-1);
  if (future.length && last && last.to > future[0].to - HOUR) {
    // The hour in progress is not settled, so its inputs come from the plan.
    for (const key of ["price", "pv", "load", "pvBand", "loadBand"]) last[key] ??= future[0][key];
  }
  if (future.length) future[0].from = Math.max(future[0].from, last?.to ?? 0);
  return [...past, ...future].filter((step) => step.to > step.from);
}

export const aroundNow = (now) => ({ from: now - 24 * HOUR, to: now + 24 * HOUR, now });

const during = ({ from, to }, limits) => limits.filter((limit) => Date.parse(limit.start) < to && from < Date.parse(limit.until));

// Each limit that has this key, as a level over its time.
const levels = (limits, key, sign = 1) => limits.filter((limit) => limit[key] != null)
  .map((limit) => ({ from: Date.parse(limit.start), to: Date.parse(limit.until), value: sign * limit[key], isStanding: limit.isStanding }));

const overlapping = ({ from, to }, overrides) => overrides.filter((one) => one.from < to && from < one.to);

// The sum of what the overrides ask for, as levels that do not overlap.
function orderedLevels(overrides) {
  const edges = [...new Set(overrides.flatMap(({ from, to }) => [from, to]))].sort((a, b) => a - b);
  return edges.slice(1).flatMap((to, i) => {
    const active = overlapping({ from: edges[i], to }, overrides);
    return active.length ? { from: edges[i], to, value: active.reduce((kw, one) => kw + one.power_kw, 0), look: "ordered" } : [];
  });
}

function drawChart(svg, steps, { from, to, now, limits: all, overrides }, format, cursor) {
  const ordered = orderedLevels(overlapping({ from, to }, overrides));
  const limits = during({ from, to }, all), powers = [...levels(limits, "import_kw"), ...levels(limits, "export_kw", -1)];
  const width = Math.max(svg.clientWidth, LEFT + 1);
  const x = (time) => LEFT + ((width - LEFT) * Math.min(Math.max(time - from, 0), to - from)) / (to - from);
  const panels = [
    { height: 60, title: [[`${format.say("price")}, ${format.symbol}/MWh`, "price"]], lines: ["price"] },
    {
      height: 95, title: [[format.say("pv"), "pv"], [` · ${format.say("load")}`, "load"], [", kW"]],
      lines: ["pv", "load"], bands: ["pv", "load"],
    },
    {
      height: 110, lines: ["planned"], bars: "actual", levels: ordered, title: [[format.say("battery_axis")]],
      legend: [
        [`■ ${format.say("actual")}`, "actual"], [` — ${format.say("planned")}`, "planned"],
        ...(ordered.length ? [[` ┅ ${format.say("ordered")}`, "ordered"]] : []),
      ],
    },
    ...(powers.length ? [{ height: 50, title: [[format.say("limits_axis"), "limit"]], lines: [], levels: powers }] : []),
    { height: 55, title: [[format.say("soc")]], lines: ["soc"], levels: levels(limits, "keep_soc") },
  ];
  svg.replaceChildren();
  let top = 0;
  for (const panel of panels) {
    if (panel.legend) top += LEGEND;
    drawPanel(svg, panel, steps, x, top + TITLE, now, format);
    top += TITLE + panel.height + 8;
  }
  const every = (width < 560 ? 6 : 3) * Math.round((to - from) / (24 * HOUR));
  for (let time = Math.ceil(from / (HOUR / 4)) * (HOUR / 4); time < to; time += HOUR / 4) {
    const [hour, minute] = format.clock(time).split(/\D/).map(Number);
    if (minute || hour % every || x(time) > width - 16) continue;
    add(svg, "line", { class: "grid", x1: x(time), x2: x(time), y1: top - 8, y2: top - 2 });
    add(svg, "text", { x: x(time), y: top + 10, "text-anchor": "middle" }, hour ? format.clock(time) : format.weekday(time));
  }
  if (now < to && x(now) > 130) add(svg, "text", { x: x(now), y: TITLE - 6, "text-anchor": "middle" }, format.say("now"));
  const step = steps[cursor];
  if (step) {
    const middle = x((step.from + step.to) / 2);
    add(svg, "line", { class: "cursor", x1: middle, x2: middle, y1: TITLE, y2: top - 8 });
  }
  setSize(svg, width, top + 16);
}

// Returns the function that draws it. The pointer and the arrow keys read its values.
export function makeChart(svg, readout) {
  let shown, cursor = -1;
  const draw = (index = cursor) => {
    if (!shown) return;
    cursor = index;
    drawChart(svg, shown.steps, shown.span, shown.format, cursor);
    const text = describe(shown.steps[cursor], shown.span, shown.format);
    if (readout.textContent !== text) readout.textContent = text;
  };
  svg.onpointermove = svg.onpointerdown = ({ clientX }) => {
    if (!shown) return;
    const box = svg.getBoundingClientRect(), { from, to } = shown.span;
    const time = from + ((to - from) * (clientX - box.left - LEFT)) / (box.width - LEFT);
    draw(shown.steps.findIndex((step) => step.from <= time && time < step.to));
  };
  svg.onkeydown = ({ key }) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (!move || !shown) return;
    const next = cursor < 0 ? shown.steps.findIndex((step) => step.to > shown.span.now) : cursor + move;
    draw(Math.min(Math.max(next, 0), shown.steps.length - 1));
  };
  return (steps, span, format) => {
    shown = { steps, span, format };
    draw();
  };
}

function describe(step, { limits, overrides }, format) {
  if (!step) return format.say("chart_help");
  const shown = { price: format.price, pv: format.kw, load: format.kw, planned: format.kw, actual: format.kw, soc: format.percent };
  const values = Object.entries(shown).filter(([key]) => step[key] != null).map(([key, show]) => `${format.say(key)} ${show(step[key])}`);
  const ordered = new Set(orderedLevels(overlapping(step, overrides)).map(({ value }) => format.kw(value)));
  values.push(...[...ordered].map((power) => `${format.say("ordered")} ${power}`));
  values.push(...new Set(during(step, limits).map((limit) => limitTitle(limit, format))));
  return `${format.when(step.from)}: ${values.join(" · ")}`;
}

function drawPanel(svg, panel, steps, x, top, now, format) {
  const isSoc = panel.lines[0] === "soc";
  const keys = [...panel.lines, ...(panel.bands ?? []).map((key) => `${key}Band`), panel.bars];
  const values = steps.flatMap((step) => keys.flatMap((key) => step[key] ?? []));
  values.push(...(panel.levels ?? []).map((level) => level.value));
  const low = -roundUp(-Math.min(0, ...values));
  const high = isSoc ? 1 : roundUp(Math.max(1, ...values));
  const y = (value) => top + (panel.height * (high - value)) / (high - low);
  const right = x(Infinity);

  add(svg, "rect", { class: "future", x: x(now), y: top, width: right - x(now), height: panel.height });
  [panel.legend, panel.title].filter(Boolean).forEach((parts, row) => {
    const title = add(svg, "text", { class: "title", x: 0, y: top - 10 - row * LEGEND });
    for (const [text, name] of parts) add(title, "tspan", name ? { class: name } : {}, text);
  });
  for (const tick of new Set([0, high, low])) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: right, y1: y(tick), y2: y(tick) });
    if (tick && Math.abs(y(tick) - y(0)) < 12) continue;
    add(svg, "text", { x: LEFT - 4, y: y(tick) + 4, "text-anchor": "end" }, isSoc ? format.percent(tick) : format.number(tick));
  }
  const box = (step, [a, b]) => `M${x(step.from)} ${y(a)}H${x(step.to)}V${y(b)}H${x(step.from)}Z`;
  const having = (key) => steps.filter((step) => step[key] != null);
  for (const key of panel.bands ?? []) {
    add(svg, "path", { class: `area ${key}`, d: having(`${key}Band`).map((step) => box(step, step[`${key}Band`])).join("") });
  }
  for (const level of panel.levels ?? []) {
    const look = level.look ?? "limit";
    if (!level.isStanding) add(svg, "path", { class: `area ${look}`, d: box(level, [low, high]) });
    add(svg, "path", { class: `line ${look}`, d: `M${x(level.from)} ${y(level.value)}H${x(level.to)}` });
  }
  if (panel.bars) {
    // Until a step is settled, its power is known only for the time of its readings.
    const bar = (step) => box({ from: step.readFrom ?? step.from, to: step.readTo ?? step.to }, [0, step.actual]);
    add(svg, "path", { class: "area actual", d: having("actual").map(bar).join("") });
  }
  for (const key of panel.lines) {
    const path = having(key).map((step, i, all) => {
      const pen = step.from - (all[i - 1]?.to ?? -Infinity) < 60e3 ? "L" : "M";
      return isSoc ? `${pen}${x(step.to)} ${y(step.soc)}` : `${pen}${x(step.from)} ${y(step[key])}H${x(step.to)}`;
    });
    add(svg, "path", { class: `line ${key}`, d: path.join("") });
  }
  if (x(now) < right) add(svg, "line", { class: "now", x1: x(now), x2: x(now), y1: top, y2: top + panel.height });
}

export function roundUp(value) {
  if (value < 1e-6) return 0;
  const unit = Math.max(10 ** Math.floor(Math.log10(value)) / 2, 1);
  return Math.ceil(value / unit - 1e-6) * unit;
}
