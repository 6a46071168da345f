// The sky plot and the signal bars.

import { byId, element, setChildren, setText, shape } from "./dom.js";

const HORIZON = 96;
const DOT = 9.5;
const WEAKEST_DBHZ = 10;
const STRONGEST_DBHZ = 52;
const SYSTEMS = { G: "GPS", R: "GLONASS", E: "Galileo", C: "BeiDou", J: "QZSS", S: "SBAS", I: "NavIC" };

function at(azimuthDeg, elevationDeg) {
  const [reach, turn] = [HORIZON * (1 - elevationDeg / 90), (azimuthDeg * Math.PI) / 180];
  return { x: reach * Math.sin(turn), y: -reach * Math.cos(turn) };
}

/** Nudges dots apart that would hide each other's names. */
function spread(places) {
  for (let round = 0; round < 4; round += 1) {
    for (const [index, one] of places.entries()) {
      for (const other of places.slice(index + 1)) {
        const [x, y] = [other.x - one.x, other.y - one.y || 0.1];
        const push = Math.max((2 * DOT) / Math.hypot(x, y) - 1, 0) / 2;
        [one.x, one.y, other.x, other.y] = [one.x - push * x, one.y - push * y, other.x + push * x, other.y + push * y];
      }
    }
  }
  return places;
}

function inWords({ name, cn0_dbhz: strength, state }) {
  return `${name}: ${strength ? `${strength.toFixed(0)} dB-Hz, ` : ""}${state}`;
}

function dot({ satellite, x, y }) {
  const parts = [
    shape("title", {}, inWords(satellite)),
    shape("circle", { r: DOT }),
    shape("text", {}, satellite.name),
  ];
  return shape(
    "g",
    { class: `satellite ${satellite.state}`, transform: `translate(${x.toFixed(0)} ${y.toFixed(0)})` },
    ...parts,
  );
}

function bar(satellite) {
  const share = ((satellite.cn0_dbhz ?? 0) - WEAKEST_DBHZ) / (STRONGEST_DBHZ - WEAKEST_DBHZ);
  const fill = element("i");
  fill.style.height = `${Math.round(100 * Math.min(Math.max(share, 0.04), 1))}%`;
  const words = inWords(satellite);
  const attributes = { class: `signal ${satellite.state}`, role: "listitem", title: words, "aria-label": words };
  return element("div", attributes, element("span", {}, fill), satellite.name.slice(1));
}

function system([letter, name], satellites) {
  const own = satellites.filter((satellite) => satellite.name.startsWith(letter));
  if (!own.length) return [];
  const strongest = Math.max(...own.map((satellite) => satellite.cn0_dbhz ?? 0));
  const title = element("h3", {}, name, element("small", {}, strongest ? `up to ${strongest.toFixed(0)} dB-Hz` : ""));
  return [element("div", {}, title, element("div", { class: "signals" }, ...own.map(bar)))];
}

const dots = shape("g");
byId("sky").append(
  ...[0, 30, 60].map((elevation) => shape("circle", { class: "ring", r: HORIZON * (1 - elevation / 90) })),
  shape("path", { class: "ring", d: `M${-HORIZON} 0H${HORIZON}M0 ${-HORIZON}V${HORIZON}` }),
  ...[..."NESW"].map((name, quarter) => shape("text", { class: "point", ...at(90 * quarter, -9) }, name)),
  dots,
);

export function showSky({ satellites }) {
  const count = (state) => satellites.filter((satellite) => satellite.state === state).length;
  const excluded = count("excluded") ? `, ${count("excluded")} excluded` : "";
  setText(
    byId("satellite-count"),
    satellites.length ? `${count("used")} of ${satellites.length} used${excluded}` : "none tracked",
  );
  const risen = satellites.filter(({ elevation_deg: elevation }) => elevation !== null && elevation >= 0);
  const places = risen.map((satellite) => ({ satellite, ...at(satellite.azimuth_deg, satellite.elevation_deg) }));
  setChildren(dots, spread(places).map(dot));
  setChildren(byId("bars"), Object.entries(SYSTEMS).flatMap((entry) => system(entry, satellites)));
}
