// The operator's token, which lasts as long as the tab.

import { byId } from "./dom.js";

const fields = [byId("override").token, byId("limit").secret];

// Mail and chat programs put spaces and curly quotes around what is copied from them.
const tidy = (text) => text.replace(/^[\s\u200b-\u200f‘-‟«»‹›]+|[\s\u200b-\u200f‘-‟«»‹›]+$/g, "");

export const token = () => sessionStorage.token ?? "";

// What is typed in the forms counts for reading only once an order has passed with it.
export const typedToken = () => tidy(fields[0].value);

export function keepToken(text) {
  sessionStorage.token = tidy(text);
  for (const field of fields) field.value = token();
}

// A link may carry the token after #, which is never sent to a server.
function readLink() {
  keepToken(new URLSearchParams(location.hash.slice(1)).get("token") ?? token());
  history.replaceState(null, "", location.pathname);
}

export function startSession(onSignIn) {
  readLink();
  onhashchange = readLink;
  for (const field of fields) field.oninput = () => (fields.find((other) => other !== field).value = field.value);
  byId("sign-in").onsubmit = (event) => {
    event.preventDefault();
    keepToken(event.target.token.value);
    event.target.reset();
    onSignIn();
  };
  byId("sign-out").onclick = () => {
    keepToken("");
    location.reload(); // That leaves none of the site's data in the tab.
  };
}
