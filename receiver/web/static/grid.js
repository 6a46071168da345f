// A graticule under the tiles, which shows wherever they are missing.

import { GridLayer, point } from "./leaflet/leaflet-src.esm.js";

const LEAST_GAP_PX = 110;

/** The least of 1, 2 or 5 times a power of ten that is as large as this. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least);
}

function multiples(step, from, to) {
  const first = Math.floor(from / step);
  return Array.from({ length: Math.ceil(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

function draw(pen, map, tile, size) {
  const corner = tile.scaleBy(size);
  const [start, end] = [corner, corner.add(size)].map((pixel) => map.unproject(pixel, tile.z));
  const step = Math.min(roundStep((LEAST_GAP_PX * (end.lng - start.lng)) / size.x), 30);
  const decimals = Math.max(-Math.floor(Math.log10(step) + 1e-9), 0);
  pen.font = "10px system-ui, sans-serif";
  const latitudes = multiples(step, end.lat, start.lat).filter((one) => Math.abs(one) < 85);
  const longitudes = multiples(step, start.lng, end.lng);
  const pixel = (latitude, longitude) => map.project([latitude, longitude], tile.z).subtract(corner).round();
  // This grey suits both themes.
  pen.fillStyle = "#7b869233";
  for (const latitude of latitudes) pen.fillRect(0, pixel(latitude, 0).y, size.x, 1);
  for (const longitude of longitudes) pen.fillRect(pixel(0, longitude).x, 0, 1, size.y);
  pen.fillStyle = "#7b8692";
  for (const latitude of latitudes) {
    for (const longitude of longitudes) {
      const { x, y } = pixel(latitude, longitude);
      pen.fillText(`${latitude.toFixed(decimals)}, ${longitude.toFixed(decimals)}`, x + 5, y + 13);
    }
  }
}

export function addGrid(map, maxZoom) {
  const Grid = GridLayer.extend({
    createTile(tile) {
      const [size, canvas] = [this.getTileSize(), document.createElement("canvas")];
      [canvas.width, canvas.height] = [size.x * devicePixelRatio, size.y * devicePixelRatio];
      const pen = canvas.getContext("2d");
      pen.scale(devicePixelRatio, devicePixelRatio);
      draw(pen, map, Object.assign(point(tile.x, tile.y), { z: tile.z }), size);
      return canvas;
    },
  });
  new Grid({ maxZoom, zIndex: 0 }).addTo(map);
}
