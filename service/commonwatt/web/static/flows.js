// The power now, as four nodes around the point where they meet.

import { byId, setText } from "./dom.js";

const AT_REST_KW = 0.05;
// The sign of each value when its power flows toward the middle.
const INWARD = { pv: 1, grid: 1, load: -1, battery: -1 };
const WAYS = { grid: { in: "importing", out: "exporting" }, battery: { in: "discharging", out: "charging" } };

export function showFlows({ flows, soc }, format) {
  const largest = Math.max(1, ...Object.keys(INWARD).map((name) => Math.abs(flows[`${name}_kw`] ?? 0)));
  const spoken = [];
  for (const [name, sign] of Object.entries(INWARD)) {
    const kw = flows[`${name}_kw`];
    const way = kw === null ? "unknown" : Math.abs(kw) < AT_REST_KW ? "none" : kw * sign > 0 ? "in" : "out";
    const node = byId(`flow-${name}`);
    node.dataset.way = way;
    node.style.setProperty("--width", 2 + (4 * Math.abs(kw ?? 0)) / largest);
    const about = flows.estimated && name !== "battery" ? "≈ " : "";
    const value = kw === null ? format.say("no_value") : about + format.kw(Math.abs(kw));
    const title = format.say(WAYS[name]?.[way] ?? name);
    setText(`flow-${name}-kw`, value);
    setText(`flow-${name}-name`, title);
    spoken.push(`${title}: ${value}`);
  }
  byId("flow-level").setAttribute("width", flows.battery_kw === null ? 0 : 20 * soc);
  byId("flows").ariaLabel = spoken.join(". ");
  byId("flows-estimated").hidden = !flows.estimated;
}
