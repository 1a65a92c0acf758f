"use strict";
// Whatever comes from the service goes in as text, never as markup.
const VERSION = 1, ASK_EVERY_MS = 500, STALE_MS = 3500, HISTORY_S = 120, MOST_LABELS = 30;
const ORDER = ["receiving", "computing", "waiting", "missed", "expected", "served"];
const byId = (id) => document.getElementById(id);
let latest = null, speeds = [], answeredMs = 0, changed = now();

// One clock stands still while a phone sleeps, and the other can be set back.
function now() { return [performance.now(), Date.now()]; }
function ageMs() { return Math.max(...now().map((ms, clock) => ms - changed[clock])); }

function shown(text) {
  const unshowable = /[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
  return String(text).replace(unshowable, (c) => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));
}
function fill(made, kind, children) {
  if (kind) made.setAttribute("class", kind);
  made.append(...children.map((child) => (child instanceof Node ? child : shown(child))));
  return made;
}
function element(name, kind, ...children) { return fill(document.createElement(name), kind, children); }
function shape(name, kind, attributes, ...children) {
  const made = document.createElementNS(byId("map").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  return fill(made, kind, children);
}
function say(id, text) { byId(id).textContent = shown(text); }
function amount(value, digits, unit) { return value == null ? "–" : `${value.toFixed(digits)} ${unit}`; }
function length(m) { return m < 999.5 ? amount(m, 0, "m") : `${+(m / 1000).toFixed(m < 1e4 ? 2 : 1)} km`; }
function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 3);
  return `${+(bytes / 1000 ** power).toPrecision(3)} ${["B", "kB", "MB", "GB"][power]}`;
}
function capital(text) { return text.charAt(0).toUpperCase() + text.slice(1); }

function showState(status) {
  const { autopilot, broker } = status, engaged = status.state === "engaged";
  const doing = status.holding ? "holding for a node" : "setting the speed";
  say("name", status.name);
  say("verdict", engaged ? "In control" : "Not in control");
  say("reason", capital(engaged ? doing + (status.granted ? `; ${status.granted} has the channel` : "") : status.reason));
  byId("state").className = engaged ? "good" : !autopilot.up || autopilot.failsafe ? "bad" : "waiting";
  const badges = [
    autopilot.up ? ["good", autopilot.firmware || "Autopilot up"] : ["bad", "Autopilot down"],
    broker.up ? ["good", "Broker up"] : ["bad", "Broker down"],
    autopilot.up && autopilot.mode && ["other", `${autopilot.mode}, ${autopilot.armed ? "armed" : "not armed"}`],
    autopilot.up && autopilot.failsafe && ["bad", "Failsafe"],
    autopilot.up && autopilot.watchdog != null && (autopilot.watchdog ? ["good", "Watchdog running"] : ["late", "No watchdog"]),
  ];
  byId("links").replaceChildren(...badges.filter(Boolean).map(([tone, text]) => element("span", `badge ${tone}`, text)));
  const faults = [
    !autopilot.up && autopilot.reason && `Autopilot: ${autopilot.reason}`,
    !broker.up && `No data can be taken without the broker${broker.reason ? ": " + broker.reason : ""}`,
    ...status.faults,
  ].filter(Boolean);
  byId("faults").replaceChildren(...faults.map((fault) => element("p", "notice bad", capital(fault))));
  byId("faults").hidden = !faults.length;
  document.body.classList.toggle("blind", !status.position_fresh);
}

function showFigures(status) {
  const margin = status.battery_margin_wh, route = status.route, at = status.position;
  say("speed", amount(status.speed_mps, 1, "m/s"));
  say("planned", status.planned_mps == null ? "no plan now" : `planned ${status.planned_mps.toFixed(1)}`);
  say("commanded", status.holding ? "paused for a node" : status.setpoint_mps == null ? "" : `commanded ${status.setpoint_mps.toFixed(1)}`);
  say("served", `${status.nodes_served} of ${status.nodes_total}`);
  const unheard = status.nodes_unheard ? `, ${status.nodes_unheard} not heard` : "";
  say("missed", `${status.nodes_missed || "none"} missed${unheard}`);
  byId("missed").classList.toggle("bad", status.nodes_missed > 0);
  say("stored", `${size(status.bytes_stored)} stored`);
  say("where", at ? `At ${at.lat.toFixed(6)}, ${at.lon.toFixed(6)}, ${amount(at.height_m, 0, "m")} above home` : "");
  say("power", amount(status.power_w, 0, "W"));
  say("battery", status.battery_left == null ? "battery not known" : `battery at ${amount(100 * status.battery_left, 0, "%")}`);
  say("margin", amount(margin, 1, "Wh"));
  say("spare", margin == null ? "not known now" : margin < 0 ? "short of route and reserve" : "after route and reserve");
  byId("margin").classList.toggle("bad", margin < 0);
  say("left", route ? `${length(route.left_m)} left of ${length(route.length_m)}` : "no mission read yet");
  byId("flown").style.width = `${route?.length_m ? 100 * Math.max(1 - route.left_m / route.length_m, 0) : 0}%`;
  say("counters", Object.entries(status.counters).map(([name, count]) => `${name}: ${count}`).join(", ") || "None yet.");
}

function showNodes(status) {
  const nodes = [...status.nodes].sort((a, b) => ORDER.indexOf(a.standing) - ORDER.indexOf(b.standing));
  byId("nodes").replaceChildren(...nodes.map((node) => {
    const total = node.bytes_stored + node.bytes_waiting, bar = element("div", `bar ${node.standing}`);
    bar.style.width = `${total ? (100 * node.bytes_stored) / total : 0}%`;
    const who = element("span", "", element("span", `badge ${node.standing}`, node.standing), " ", element("bdi", "", node.id));
    const stored = size(node.bytes_stored) + (node.bytes_waiting ? ` of ${size(total)}` : "");
    const begun = node.bytes_waiting && node.standing !== "expected";
    return element("li", "", element("div", "row", who, element("span", "quiet", stored)),
      begun ? element("div", "track", bar) : "", node.reason ? element("p", "quiet", node.reason) : "");
  }));
  const unheard = status.unheard ?? [];
  byId("nodes").append(...unheard.map((id) =>
    element("li", "", element("span", "badge late", "not heard"), " ", element("bdi", "", id))));
  const hidden = status.nodes_total - nodes.length - unheard.length;
  say("more", hidden ? `And ${hidden} more that are not shown.` : status.nodes_total ? "" : "None heard yet.");
}

// Fits the route and the aircraft, so that a node with a wrong position cannot shrink them to a dot.
function projection(places, width, height) {
  const [lat0, lon0] = places[0], metres = 111320;
  const flat = (lat, lon) => [(((lon - lon0 + 540) % 360) - 180) * metres * Math.cos((lat0 * Math.PI) / 180), (lat0 - lat) * metres];
  const spans = [0, 1].map((axis) => places.map((place) => flat(...place)[axis])).map((all) => [Math.min(...all), Math.max(...all)]);
  const scale = Math.min(...[width, height].map((px, axis) => Math.max(px - 56, 1) / Math.max(spans[axis][1] - spans[axis][0], 200)));
  const place = (lat, lon) => flat(lat, lon).map((m, axis) => [width, height][axis] / 2 + scale * (m - (spans[axis][0] + spans[axis][1]) / 2));
  return { scale, place };
}

function nodeLabels(nodes, width) {
  const taken = [], labels = [];
  for (const { id, standing, x, y } of nodes) {
    const letters = [...id], text = letters.length > 16 ? letters.slice(0, 15).join("") + "…" : id, px = 7 * text.length;
    const free = (left) => left > 0 && left + px < width && !taken.some((box) => Math.abs(box.y - y) < 13 && left < box.right && box.left < left + px);
    const left = [x + 8, x - 8 - px].find(free);
    if (left === undefined) continue;
    taken.push({ left, right: left + px, y });
    labels.push(shape("text", `label ${standing}`, { x: left > x ? left : x - 8, y: y + 4, "text-anchor": left > x ? "start" : "end" }, text));
  }
  return labels;
}

function showMap({ route, position, nodes }) {
  const map = byId("map"), { width, height } = map.getBoundingClientRect();
  const located = position && (position.lat || position.lon);
  const places = [...(route ? route.points : []), ...(located ? [[position.lat, position.lon]] : [])];
  if (!places.length) return map.replaceChildren(shape("text", "", { x: "50%", y: "50%", "text-anchor": "middle" }, "No position yet"));
  const { scale, place } = projection(places, width, height);
  const placed = nodes.map((node) => { const [x, y] = place(node.lat, node.lon); return { ...node, x, y }; });
  const few = placed.length <= MOST_LABELS, decade = 10 ** Math.floor(Math.log10(Math.max(width, 1) / 4 / scale));
  const barM = decade * ([5, 2].find((factor) => decade * factor * scale <= width / 4) ?? 1);
  const heading = located && `translate(${place(position.lat, position.lon)}) rotate(${position.course_deg})`;
  map.replaceChildren(
    ...placed.map((node) => shape("circle", `reach ${node.standing}`, { cx: node.x, cy: node.y, r: node.radius_m * scale })),
    route ? shape("path", "line route", { d: "M" + route.points.map((point) => place(...point)).join("L") }) : "",
    ...placed.map((node) => shape("circle", `node ${node.standing}`, { cx: node.x, cy: node.y, r: few ? 4 : 2.5 })),
    ...nodeLabels(few ? placed : placed.filter((node) => node.standing === "receiving"), width),
    located ? shape("path", "aircraft", { d: "M0 -11L8 9L0 5L-8 9Z", transform: heading }) : "",
    shape("g", "scale", {}, shape("line", "", { x1: 10, x2: 10 + barM * scale, y1: height - 12, y2: height - 12 }),
      shape("text", "", { x: 16 + barM * scale, y: height - 8 }, length(barM))));
}

function showSpeeds(status) {
  const plot = byId("speeds"), { width, height } = plot.getBoundingClientRect();
  const top = 5 * Math.ceil(Math.max(1, ...speeds.flatMap((at) => [at.flown, at.planned])) / 5);
  const y = (mps) => 6 + (height - 12) * (1 - mps / top), x = (s) => width - ((width - 48) * (status.time_s - s)) / HISTORY_S;
  const line = (kind) => shape("path", `line ${kind}`, { d: speeds.map((at, index) => {
    const joined = speeds[index - 1]?.[kind] != null && !at.afterGap;
    return at[kind] == null ? "" : `${joined ? "L" : "M"}${x(at.time_s)} ${y(at[kind])}`;
  }).join("") });
  plot.replaceChildren(...[0, top / 2, top].flatMap((mps) => [
    shape("line", "", { x1: 48, x2: width, y1: y(mps), y2: y(mps) }),
    shape("text", "", { x: 0, y: y(mps) + 4 }, mps === top ? `${mps} m/s` : mps),
  ]), line("planned"), line("flown"));
}

function show() {
  for (const part of latest ? [showState, showFigures, showNodes, showMap, showSpeeds] : []) part(latest);
}

function showAge() {
  const seconds = Math.round(ageMs() / 1000), stale = ageMs() > STALE_MS;
  const age = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  const cause = performance.now() - answeredMs < STALE_MS / 2 ? "The service has stopped updating" : "No answer from the aircraft";
  const blind = latest?.position && !latest.position_fresh;
  const warning = stale ? `${cause}. ${latest ? `All below is ${age} old.` : "Still trying."}`
    : blind ? "No news from the autopilot. Position, speed and power are old." : "";
  if (byId("stale").textContent !== warning) say("stale", warning);
  byId("stale").hidden = !warning;
  document.body.classList.toggle("stale", stale);
  say("age", stale ? "not live" : latest ? "● live" : "");
  if (latest) document.title = `${stale ? "Not live" : byId("verdict").textContent}: ${shown(latest.name)}`;
}

function take(status) {
  if (status.version > VERSION) return location.reload();
  if (!status.version || status.utc_s === latest?.utc_s) return;
  const afterGap = ageMs() > STALE_MS, fresh = status.position_fresh;
  speeds = speeds.filter((at) => at.time_s < status.time_s && at.time_s >= status.time_s - HISTORY_S);
  speeds.push({ time_s: status.time_s, afterGap, flown: fresh ? status.speed_mps : null, planned: fresh ? status.planned_mps : null });
  latest = status;
  show();
  changed = now();  // only what has been drawn counts as live
}

async function ask() {
  const request = new AbortController(), timer = setTimeout(() => request.abort(), 2 * STALE_MS);
  let status = null;
  try {
    status = await (await fetch("status.json", { signal: request.signal, cache: "no-store" })).json();
    answeredMs = performance.now();
  } catch {
    // showAge tells of it
  }
  clearTimeout(timer);
  setTimeout(ask, ASK_EVERY_MS);
  if (status) take(status);
  showAge();
}

addEventListener("resize", show);
document.addEventListener("visibilitychange", showAge);
setInterval(showAge, 500);
ask();
