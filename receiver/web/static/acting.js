// Sends what the user asks for, and tells what came of it.

import { byId } from "./dom.js";
import { command } from "./link.js";

const NOTE_MS = 8000;
// A state that was made before a command had arrived must not flip its control back.
const SETTLING_MS = 500;

let timer;
let settledAt = 0;
let underWay = 0;

/** Shows a message over the map. One that `stays` is left until the next. */
export function tell(text, { isProblem = false, stays = false } = {}) {
  const message = byId("message");
  message.textContent = text;
  message.hidden = !text;
  message.classList.toggle("problem", isProblem);
  clearTimeout(timer);
  if (text && !stays) timer = setTimeout(() => tell(""), NOTE_MS);
}

/** Runs some requests, and shows the reason if one is refused. */
export async function attempt(work) {
  underWay += 1;
  try {
    await work();
  } catch (error) {
    tell(error.message, { isProblem: true });
  } finally {
    underWay -= 1;
    settledAt = performance.now() + SETTLING_MS;
  }
}

export const act = (name, keys) => attempt(() => command(name, keys));

/** Whether a control may be set to what the state says. */
export const isSettled = (control) => !underWay && performance.now() > settledAt && !control?.matches(":active");

export function on(id, type, handle) {
  byId(id).addEventListener(type, (event) => {
    if (type === "submit") event.preventDefault();
    handle(event.currentTarget);
  });
}
