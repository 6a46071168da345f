// The last messages in both directions, and the caster's clients.

import { byId, element, isPressed, setChildren, setPressed } from "./dom.js";

// Each direction has its own limit, so that the flood that leaves does not wash out a host's few commands.
const MOST_LINES = { out: 60, in: 200, note: 100 };
const NEAR_THE_END_PX = 24;

const lines = byId("lines");
const hold = byId("wire-hold");
const filter = byId("wire-filter");
const kept = { out: [], in: [], note: [] };
let waiting = [];

function line({ direction, name, text, decoded, refused }) {
  const parts = [element("span", { class: "way" }, direction), element("b", {}, name), element("span", {}, text)];
  if (refused) parts.splice(2, 0, element("em", {}, refused));
  const isProblem = refused || direction === "note";
  const row = element(
    "details",
    { class: `${direction}${isProblem ? " problems" : ""}` },
    element("summary", {}, ...parts),
  );
  row.append(element("pre", {}, [refused, text, decoded].filter(Boolean).join("\n")));
  return row;
}

function add(messages) {
  const isAtTheEnd = lines.scrollHeight - lines.scrollTop - lines.clientHeight < NEAR_THE_END_PX;
  for (const message of messages) {
    const own = kept[message.direction];
    own.push(lines.appendChild(line(message)));
    if (own.length > MOST_LINES[message.direction]) own.shift().remove();
  }
  if (isAtTheEnd) lines.scrollTop = lines.scrollHeight;
}

export function showWire(state) {
  waiting = [...waiting, ...state.wire];
  if (isPressed(hold)) {
    const newest = (direction) => waiting.filter((one) => one.direction === direction).slice(-MOST_LINES[direction]);
    waiting = Object.keys(MOST_LINES).flatMap(newest).sort((one, other) => one.seq - other.seq);
  } else {
    add(waiting.splice(0));
  }
  setChildren(byId("clients"), state.clients.map((text) => element("li", {}, text)));
}

hold.addEventListener("click", () => setPressed(hold, !isPressed(hold)));
// A message that has been opened should stay to be read.
lines.addEventListener("toggle", (event) => event.target.open && setPressed(hold, true), true);
filter.addEventListener("change", () => {
  lines.dataset.show = filter.value;
  lines.scrollTop = lines.scrollHeight;
});
