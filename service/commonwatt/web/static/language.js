// The page's language: the reader's choice, else the site's, else the browser's.

import { byId } from "./dom.js";
import { formatter } from "./format.js";

const RETRY_MS = 2000;

// Without them the page cannot even say what is wrong.
let words, servedLanguage;
async function fetchWords() {
  const reply = await fetch("static/words.json");
  servedLanguage = reply.headers.get("Content-Language");
  return reply.ok && reply.json();
}
while (!(words = await fetchWords().catch(() => null))) {
  await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
}

export function offerLanguages(onChange) {
  byId("language").onchange = (event) => {
    localStorage.language = event.target.value;
    onChange();
  };
}

// A browser would complain of a field in its own language, and not in the page's.
export function translateInvalidFields(currentFormat) {
  document.addEventListener("invalid", (event) => {
    const field = event.target, notice = field.form.querySelector(".error"), { validity, min, max } = field;
    event.preventDefault();
    if (!notice || field !== field.form.querySelector(":invalid")) return;
    const fault = validity.rangeUnderflow ? "low" : validity.rangeOverflow ? "high" : validity.stepMismatch ? "whole" : "missing";
    const name = field.name === "token" ? currentFormat().say("token") : field.labels[0].firstChild.textContent;
    notice.textContent = currentFormat().say(`field_${fault}`, { field: name, min, max });
    field.focus();
  }, true);
}

// Sets the fixed words, and returns the formatter for all others. `site` is a state or a statement.
export function translate(site, now) {
  const ofSite = site?.language ?? servedLanguage;
  // English is a site's default and so no choice.
  const wishes = [localStorage.language, ofSite === "en" ? null : ofSite, navigator.language.slice(0, 2), "en"];
  const language = wishes.find((wish) => Object.hasOwn(words, wish));
  document.documentElement.lang = byId("language").value = language;
  const format = formatter(words, language, site, now);
  for (const node of document.querySelectorAll("[data-word]")) node.textContent = format.say(node.dataset.word);
  for (const node of document.querySelectorAll("[data-label]")) node.ariaLabel = format.say(node.dataset.label);
  return format;
}
