// The daemon's report in the reader's words, and what is left of a state once it is old.

export function reportText(report, format) {
  return report.map(({ key, kw = {}, counts, time, member }) => {
    const powers = Object.entries(kw).map(([name, value]) => [name, name === "signed" ? format.signedKw(value) : format.kw(value)]);
    const values = { ...Object.fromEntries(powers), ...counts, time: time && format.soon(time) };
    return [member, format.say(key, values, format.knows(key, "sentences") ? "sentences" : "reasons")].filter(Boolean).join(": ");
  }).join(" ");
}

// What was asked for, and beside it what the battery does and why.
export function overrideText({ override, report }, format) {
  if (!override) return format.say("no_override");
  const values = { time: format.when(override.until), power: format.signedKw(override.power_kw) };
  const outcome = report.filter(({ key }) => !["asked", "override", "hold"].includes(key) && !key.startsWith("pv_"));
  return `${format.say(override.power_kw ? "asked_power" : "asked_hold", values)} ${reportText(outcome, format)}`;
}

// The state as it stands at `now`. Ages have grown, and past its setpoint's end no power is known.
export function asOf(state, now) {
  const seconds = (now - Date.parse(state.time)) / 1000, older = (age) => (age === null ? null : age + seconds);
  const isExpired = now >= Date.parse(state.setpoint.valid_until);
  const ended = (of) => isExpired && {
    isExpired,
    measured_kw: null,
    report: [{ key: "expired", time: of.setpoint.valid_until }],
    override: of.override && Date.parse(of.override.until) > now ? of.override : null,
  };
  return {
    ...state, ...ended(state),
    flows: isExpired ? { pv_kw: null, load_kw: null, battery_kw: null, grid_kw: null } : state.flows,
    input_age_seconds: Object.fromEntries(Object.entries(state.input_age_seconds).map(([name, age]) => [name, older(age)])),
    devices: state.devices.map((one) => ({ ...one, age_seconds: older(one.age_seconds) })),
    batteries: state.batteries.map((one) => ({ ...one, ...ended(one), age_seconds: older(one.age_seconds) })),
  };
}
