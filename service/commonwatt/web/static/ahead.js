// What the chart may show of the time to come: the plan where it runs, and what is in force.

import { joinSteps } from "./chart.js";

const DAY = 86400e3;
const STOPPED = ["no_plan", "no_telemetry", "stale_telemetry", "stale_meter", "readings_disagree", "not_commissioned", "shutdown"];

const eachBattery = (state) => (state.batteries.length ? state.batteries : [state]);

// The overrides among the `spans` of the events, as {from, to, power_kw, battery}.
export const pastOverrides = (spans = [], now) => spans
  .filter(({ kind, end, ending }) => kind === "override" && (end || ending === "ongoing"))
  .map(({ start, end, power_kw, battery }) => ({ from: Date.parse(start), to: Math.min(end ? Date.parse(end) : now, now), power_kw, battery }));

// Those in force, from `now` on. The journal has them up to then.
export const overridesAhead = (state, now) => eachBattery(state).filter(({ override }) => override)
  .map(({ id, override }) => ({ from: now, to: Date.parse(override.until), power_kw: override.power_kw, battery: id }));

export const followsNoPlan = (state, plan) =>
  !plan || plan.provisional || state.isExpired || eachBattery(state).every(({ setpoint }) => STOPPED.includes(setpoint.reason));

// The steps of the chart. A battery that is stopped or under an override has no part in the plan.
export function stepsAround(rows, plan, state, now) {
  const all = eachBattery(state);
  const backAt = (one) => (followsNoPlan(state, plan) || STOPPED.includes(one.setpoint.reason) ? Infinity : Date.parse(one.override?.until ?? state.time));
  const returns = all.map((one) => ({ at: backAt(one), part: plan?.batteries.find(({ id }) => id === one.id) }));
  const isAsPlanned = all.every((one, n) => !one.override && returns[n].at < Infinity);
  const steps = plan?.steps.map((step, i) => {
    const out = returns.filter(({ at }) => at > Math.max(Date.parse(step.start), now));
    const kw = out.reduce((left, { part }) => left - (part?.power_kw[i] ?? 0), step.power_kw);
    // Once a battery has left the plan, its charge is no longer the planned one.
    return { ...step, power_kw: out.length < all.length ? kw : undefined, soc: isAsPlanned ? step.soc : undefined };
  });
  return joinSteps(rows, plan && { ...plan, steps }, now);
}

// The limits of the site file and of the inputs, in the shape of timed ones.
export function standingLimits(state, plan, now) {
  const limit = (of, start, until) => ({ import_kw: of.import_limit_kw, export_kw: of.export_limit_kw, start, until, isStanding: true });
  return [
    limit(state, new Date(now).toISOString(), new Date(now + DAY).toISOString()),
    ...(plan?.steps ?? []).map((step, i) => limit(step, step.start, plan.steps[i + 1]?.start ?? plan.end)),
  ].filter((one) => (one.import_kw ?? one.export_kw ?? null) !== null);
}
