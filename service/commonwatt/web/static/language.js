// The reader's choice of language.

import { byId } from "./dom.js";
import { formatter } from "./format.js";

const words = await (await fetch("static/words.json")).json();

export function offerLanguages(onChange) {
  byId("language").value = localStorage.language ?? (navigator.language.startsWith("it") ? "it" : "en");
  byId("language").onchange = (event) => {
    localStorage.language = event.target.value;
    onChange();
  };
}

// Sets the fixed words, and returns the formatter for all others. `site` is a state or a statement.
export function translate(site) {
  const language = (document.documentElement.lang = byId("language").value);
  const format = formatter(words, language, site);
  for (const node of document.querySelectorAll("[data-word]")) node.textContent = format.say(node.dataset.word);
  for (const node of document.querySelectorAll("[data-label]")) node.ariaLabel = format.say(node.dataset.label);
  return format;
}
