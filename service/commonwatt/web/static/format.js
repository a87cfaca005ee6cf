// Words, numbers and times, in the reader's language and the site's zone.

export function formatter(words, language, timeZone) {
  const locale = language === "it" ? "it-IT" : "en-GB";
  const number = (value, digits = 0, more = {}) =>
    new Intl.NumberFormat(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits, ...more })
      .format(Number(value.toFixed(digits + 2)) + 0 || 0);
  const date = (options, place = locale) => {
    const format = new Intl.DateTimeFormat(place, { timeZone, hourCycle: "h23", ...options });
    return (time) => format.format(new Date(time));
  };
  const clock = { hour: "2-digit", minute: "2-digit" };
  return {
    say: (key, values = {}, group = "page") =>
      (words[language][group][key] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]),
    number,
    kw: (value, more) => `${number(value, Math.abs(value) < 10 ? 1 : 0, more)} kW`,
    kwh: (value) => `${number(value)} kWh`,
    eur: (value) => number(value, 2, { style: "currency", currency: "EUR" }),
    percent: (value, digits = 0) => number(value, digits, { style: "percent" }),
    clock: date(clock),
    dayAndClock: date({ weekday: "short", ...clock }),
    weekday: date({ weekday: "short" }),
    month: date({ month: "long", year: "numeric" }),
    isoDate: date({}, "sv-SE"),
    ago(seconds) {
      const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]]
        .find(([size]) => seconds >= 2 * size) ?? [1, "second"];
      return new Intl.RelativeTimeFormat(locale).format(-Math.max(0, Math.round(seconds / size)), unit);
    },
  };
}
