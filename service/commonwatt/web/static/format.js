// Words, numbers and times, in the reader's language and the site's zone.

const LOCALES = { en: "en-GB", it: "it-IT", de: "de-DE" };
const DAY = 86400e3;

// `now` gives the site's time, where the page knows it.
export function formatter(words, language, site, now) {
  const { timezone: timeZone, currency = "EUR", language: siteLanguage = "en" } = site ?? {};
  const locale = LOCALES[language];
  // English is the default and so no choice. It leaves amounts to the reader's language.
  const moneyLocale = siteLanguage === "en" ? locale : LOCALES[siteLanguage];
  const asMoney = { style: "currency", currency, signDisplay: "negative" };
  const symbol = new Intl.NumberFormat(moneyLocale, asMoney).formatToParts(0).find((part) => part.type === "currency").value;
  const number = (value, digits = 0, more = {}, place = locale) =>
    new Intl.NumberFormat(place, { minimumFractionDigits: digits, maximumFractionDigits: digits, ...more })
      .format(Number(value.toFixed(digits + 2)) + 0 || 0);
  const date = (options, place = locale) => {
    const format = new Intl.DateTimeFormat(place, { timeZone, hourCycle: "h23", ...options });
    return (time) => format.format(new Date(time));
  };
  const clock = { hour: "2-digit", minute: "2-digit" };
  const onDay = { day: "numeric", month: "short", ...clock };
  const away = (time) => (now ? Math.abs(new Date(time) - now()) : 0);
  const [withDate, withYear] = [date(onDay), date({ year: "numeric", ...onDay })];
  const dateAndClock = (time) => (away(time) > 300 * DAY ? withYear : withDate)(time);
  const datedIfFar = (near) => (time) => (away(time) < DAY ? near : dateAndClock)(time);
  const kw = (value, more) => `${number(value, Math.abs(value) < 10 ? 1 : 0, more)} kW`;
  return {
    say: (key, values = {}, group = "page") =>
      (words[language][group][key] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]),
    knows: (key, group = "page") => Object.hasOwn(words[language][group], key),
    pick: (translations) => translations?.[language],
    number,
    kw,
    signedKw: (value) => kw(value, { signDisplay: "exceptZero" }),
    exact: (value) => new Intl.NumberFormat(locale, { maximumFractionDigits: 6 }).format(value),
    kwh: (value) => `${number(value, value && Math.abs(value) < 10 ? 1 : 0)} kWh`,
    eur: (value) => number(value, 2, asMoney, moneyLocale),
    price: (value) => `${number(value, 0, {}, moneyLocale)} ${symbol}/MWh`,
    symbol,
    percent: (value, digits = 0) => number(value, digits, { style: "percent" }),
    clock: date(clock),
    weekday: date({ weekday: "short" }),
    month: date({ month: "long", year: "numeric" }),
    dateAndClock,
    soon: datedIfFar(date(clock)),
    when: datedIfFar(date({ weekday: "short", ...clock })),
    // These two take a date like 2027-01-31, which is the same in every zone.
    dayName: date({ timeZone: "UTC", weekday: "long", day: "numeric", month: "long", year: "numeric" }),
    monthName: date({ timeZone: "UTC", month: "long", year: "numeric" }),
    isoDate: date({}, "sv-SE"),
    ago(seconds) {
      const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]]
        .find(([size]) => seconds >= 2 * size) ?? [1, "second"];
      return new Intl.RelativeTimeFormat(locale).format(-Math.max(0, Math.round(seconds / size)), unit);
    },
  };
}
