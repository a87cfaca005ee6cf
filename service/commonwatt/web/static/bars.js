// A month's earnings, one bar a day.

import { roundUp } from "./chart.js";
import { addShape as add, setSize } from "./dom.js";

const LEFT = 38, TOP = 26, HEIGHT = 170;

// Each of `days` is {date, eur}, where `eur` is undefined if nothing is booked.
export function drawBars(svg, days, format, onPick) {
  const values = days.map((day) => day.eur ?? 0);
  const low = -roundUp(-Math.min(0, ...values)), high = roundUp(Math.max(1, ...values));
  const y = (eur) => TOP + (HEIGHT * (high - eur)) / (high - low);
  const width = Math.max(svg.clientWidth - LEFT - 4, 0) / days.length;
  svg.replaceChildren();
  setSize(svg, svg.clientWidth, TOP + HEIGHT + 24);
  add(svg, "text", { class: "title", x: 0, y: 12 }, format.say("earned_by_day", { currency: format.symbol }));
  for (const tick of new Set([0, high, low])) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: svg.clientWidth, y1: y(tick), y2: y(tick) });
    if (!tick || Math.abs(y(tick) - y(0)) >= 12) add(svg, "text", { x: LEFT - 4, y: y(tick) + 4, "text-anchor": "end" }, format.number(tick));
  }
  days.forEach(({ date, eur }, index) => {
    const x = LEFT + index * width;
    if (width > 20 || index % 5 === 0) add(svg, "text", { x: x + width / 2, y: TOP + HEIGHT + 18, "text-anchor": "middle" }, index + 1);
    if (eur === undefined) return;
    const day = add(svg, "g", { class: "day", tabindex: 0, role: "button" });
    add(day, "title", {}, `${format.dayName(date)}: ${format.eur(eur)}`);
    add(day, "rect", { class: "reach", x, y: TOP, width, height: HEIGHT });
    add(day, "rect", { class: eur < 0 ? "loss" : "gain", x: x + width * 0.15, width: width * 0.7, y: y(Math.max(eur, 0)), height: Math.max(Math.abs(y(eur) - y(0)), 1), rx: 2 });
    day.onclick = () => onPick(date);
    day.onkeydown = ({ key }) => key === "Enter" && onPick(date);
  });
}
