// The page's language: the reader's choice, else the site's, else the browser's.

import { byId } from "./dom.js";
import { formatter } from "./format.js";

const words = await (await fetch("static/words.json")).json();

export function offerLanguages(onChange) {
  byId("language").onchange = (event) => {
    localStorage.language = event.target.value;
    onChange();
  };
}

// Sets the fixed words, and returns the formatter for all others. `site` is a state or a statement.
export function translate(site) {
  // English is a site's default and so no choice.
  const wishes = [localStorage.language, site?.language === "en" ? null : site?.language, navigator.language.slice(0, 2), "en"];
  const language = wishes.find((wish) => Object.hasOwn(words, wish));
  document.documentElement.lang = byId("language").value = language;
  const format = formatter(words, language, site);
  for (const node of document.querySelectorAll("[data-word]")) node.textContent = format.say(node.dataset.word);
  for (const node of document.querySelectorAll("[data-label]")) node.ariaLabel = format.say(node.dataset.label);
  return format;
}
