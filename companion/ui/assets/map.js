"use strict";
// Draws what map_view.py sends, and tells it of clicks and drags. Ids and names go in as text, never as markup.
const SORTIE_COLOURS = 6, ARROW_EVERY_PX = 110, MOST_ARROWS = 300, MOST_NAMES = 150, LONGEST_NAME = 18, CROWD = 120;
let view = null;

function textElement(kind, text) {
  const made = document.createElement("span");
  made.className = kind;
  made.textContent = text;
  return made;
}
function icon(kind, text, sizePx) {
  return L.divIcon({ className: "", html: textElement(kind, text), iconSize: [sizePx, sizePx] });
}
function tell(what, more = {}) { emitEvent("map_edit", { what, ...more }); }
function place(latlng) { return { lat: latlng.lat, lon: latlng.lng }; }

// The whole drop area opens the file chooser, not only the library's small button.
function pickFiles(event) {
  if (event.target.type !== "file") event.currentTarget.querySelector("input[type=file]").click();
}

function addImagery(map, tiles) {
  const imagery = L.tileLayer(tiles.url, { maxZoom: 22, maxNativeZoom: 19, attribution: tiles.credit });
  const offline = L.control({ position: "bottomright" });
  offline.onAdd = () => textElement("offline", "No imagery here. All else works without it.");
  imagery.on("tileerror", () => offline.getContainer()?.isConnected || offline.addTo(map));
  imagery.on("tileload", () => offline.remove());
  imagery.addTo(map);
}

function setUp(map, tiles) {
  if (tiles) addImagery(map, tiles);
  L.control.scale({ imperial: false }).addTo(map);
  map.on("click", (event) => tell("click", place(event.latlng)));
  map.on("moveend", decorate);
  return { map, shapes: L.layerGroup().addTo(map), decorations: L.layerGroup().addTo(map), opening: null };
}

function drawAreas({ areas, sketch, tool }) {
  areas.forEach((area, index) => {
    const style = { className: area.inclusion ? "fence" : "keep-out", fill: !area.inclusion, interactive: tool === "move" };
    const shape = area.radiusM ? L.circle(area.points[0], { ...style, radius: area.radiusM }) : L.polygon(area.points, style);
    shape.bindTooltip(textElement("", area.name), { sticky: true });
    shape.on("click", (event) => { L.DomEvent.stop(event); tell("area", { index }); }).addTo(view.shapes);
  });
  L.polyline(sketch, { className: "fence", interactive: false }).addTo(view.shapes);
  sketch.forEach((point, index) => {
    const closes = index === 0 && tool === "polygon";
    L.marker(point, { icon: icon("corner", "", closes ? 18 : 10), interactive: closes })
      .on("click", () => tell("close")).addTo(view.shapes);
  });
}

function drawNodes({ nodes, tool }) {
  const crowded = nodes.length > CROWD, moves = tool === "move";
  for (const node of nodes) {
    const standing = node.unserved ? "unserved" : "";
    const reach = L.circle(node.at, { radius: node.reachM, className: `reach ${standing}`, interactive: false }).addTo(view.shapes);
    const look = icon(`node ${standing}`, crowded ? "" : node.unserved ? "!" : node.turn ?? "", crowded ? 10 : 20);
    L.marker(node.at, { icon: look, title: node.turn ? `${node.turn}: ${node.id}` : node.id, draggable: moves, interactive: moves })
      .on("drag", (event) => reach.setLatLng(event.latlng))
      .on("dragend", (event) => tell("node moved", { id: node.id, ...place(event.target.getLatLng()) }))
      .on("click", () => tell("node", { id: node.id }))
      .addTo(view.shapes);
  }
}

function drawRoutes({ routes, planned, home, homeMoves }) {
  routes.forEach((points, index) => {
    L.polyline(points, { className: "casing", interactive: false }).addTo(view.shapes);
    L.polyline(points, { className: `route colour${index % SORTIE_COLOURS} ${planned ? "" : "given"}`, interactive: false }).addTo(view.shapes);
  });
  if (!home) return;
  L.marker(home, { icon: icon("home", "H", 22), title: "Home", draggable: homeMoves, zIndexOffset: 1000 })
    .on("dragend", (event) => tell("home moved", place(event.target.getLatLng()))).addTo(view.shapes);
}

// Arrows and names are laid out in pixels, so again after each move of the map.
function decorate() {
  view.decorations.clearLayers();
  view.job.routes.forEach(drawArrows);
  drawNames(view.job.nodes);
}

function decoration(pixel, element, zIndexOffset) {
  const look = L.divIcon({ className: "", html: element, iconSize: [0, 0] });
  L.marker(view.map.containerPointToLatLng(pixel), { icon: look, interactive: false, keyboard: false, zIndexOffset })
    .addTo(view.decorations);
}

function drawArrows(points, index) {
  const pixels = points.map((point) => view.map.latLngToContainerPoint(point)), frame = L.bounds([0, 0], view.map.getSize());
  let nextPx = ARROW_EVERY_PX / 2, count = 0;
  for (let leg = 1; leg < pixels.length; leg++) {
    const span = pixels[leg].subtract(pixels[leg - 1]), lengthPx = Math.hypot(span.x, span.y);
    for (; nextPx < lengthPx && count < MOST_ARROWS; nextPx += ARROW_EVERY_PX) {
      const at = pixels[leg - 1].add(span.multiplyBy(nextPx / lengthPx));
      if (!frame.contains(at)) continue;
      const arrow = textElement(`arrow colour${index % SORTIE_COLOURS}`, "");
      arrow.style.rotate = `${Math.atan2(span.y, span.x)}rad`;
      decoration(at, arrow, -4000);
      count++;
    }
    nextPx -= lengthPx;
  }
}

// A name with no free spot is left out; zooming in makes room, and a marker's tooltip always has it.
function drawNames(nodes) {
  const frame = L.bounds([0, 0], view.map.getSize());
  const seen = nodes.map((node) => ({ ...node, pixel: view.map.latLngToContainerPoint(node.at) })).filter((node) => frame.contains(node.pixel));
  const taken = seen.map(({ pixel }) => L.bounds(pixel.subtract([10, 10]), pixel.add([10, 10])));
  if (view.job.home) {
    const home = view.map.latLngToContainerPoint(view.job.home);
    taken.push(L.bounds(home.subtract([11, 11]), home.add([11, 11])));
  }
  for (const { id, pixel } of seen.length > MOST_NAMES ? seen.filter((node) => node.unserved) : seen) {
    const letters = [...id], text = letters.length > LONGEST_NAME ? letters.slice(0, LONGEST_NAME - 1).join("") + "…" : id;
    const widthPx = 7 * text.length + 6, heightPx = 15;
    const free = [[12, -8], [-12 - widthPx, -8], [-widthPx / 2, 11], [-widthPx / 2, -11 - heightPx]]
      .map((offset) => L.bounds(pixel.add(offset), pixel.add(offset).add([widthPx, heightPx])))
      .find((box) => frame.contains(box) && !taken.some((other) => other.overlaps(box)));
    if (!free) continue;
    taken.push(free);
    const name = textElement("name", text);
    name.style.width = `${widthPx}px`;
    decoration(free.min, name, -2000);
  }
}

function drawJob(elementId, job) {
  view ??= setUp(getElement(elementId).map, job.tiles);
  view.job = job;
  view.shapes.clearLayers();
  for (const part of [drawAreas, drawNodes, drawRoutes]) part(job);
  view.map.getContainer().style.cursor = job.tool === "move" ? "" : "crosshair";
  const places = [...job.nodes.map((node) => node.at), ...job.routes.flat(), ...(job.home ? [job.home] : [])];
  const shown = places.length ? places : job.areas.flatMap((area) => area.points);
  if (job.opening !== view.opening && shown.length) view.map.fitBounds(shown, { padding: [44, 44], maxZoom: 18, animate: false });
  view.opening = job.opening;
  decorate();
}
