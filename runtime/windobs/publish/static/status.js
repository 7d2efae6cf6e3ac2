"use strict";

const POLL_MS = 250;
const TIMEOUT_MS = 1500;
const HISTORY_S = 120;
const GAP_S = 2; // Points further apart than this are not joined.
const QUALITIES = ["good", "uncertain", "bad"];
const REASONS = {
  warm_up: "The observer is settling.",
  stale: "No fresh sample from the PLC.",
  speed_sensor: "No usable speed.",
  torque_sensor: "No usable torque.",
  pitch_sensor: "No usable pitch.",
  speed_mismatch: "The two speeds disagree.",
  torque_mismatch: "Torsion and torque disagree.",
  not_generating: "The turbine is not generating.",
  outside_region: "Outside the observer's region.",
  unobservable: "Torque does not reveal the wind.",
  implausible: "The estimate changes too fast, or scatters too much, to be believed.",
  anemometer_fallback: "The value is the anemometer's.",
  stopped: "The service is stopping.",
  loop_silent: "The loop has hung or died.",
  cycle_mismatch: "The PLC's counter does not fit cycle_s.",
  wiring: "The signals show a wiring or unit mistake: run windobs check.",
};

let points = []; // [time, wind, deviation, anemometer, quality], on the service's clock.
let serviceTime = 0;
let heardAt = null;
const everKnown = new Set();

const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
const fixed = (value, digits, unit = "", scale = 1) =>
  value === null ? "–" : `${(value * scale).toFixed(digits)} ${unit}`.trim();

// Strings become text nodes, so nothing that the service sends is ever parsed as markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS(byId("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function fillTable(id, rows) {
  const row = ([name, ...cells]) =>
    element("tr", "", element("th", "", name), ...cells.map((cell) => element("td", "", cell)));
  byId(id).replaceChildren(...rows.map(row));
}

function showEstimate({ wind_speed, wind_speed_std, anemometer, quality, ...status }) {
  document.body.dataset.quality = quality;
  byId("wind").textContent = fixed(wind_speed, 1);
  byId("band").textContent = wind_speed_std === null ? "" : `± ${fixed(2 * wind_speed_std, 1)}`;
  byId("anemometer").textContent = fixed(anemometer, 1);
  byId("disagrees").hidden = !status.anemometer_disagrees;
  byId("efficiency-low").hidden = !status.rotor_efficiency_low;
  if (byId("quality").textContent !== quality) byId("quality").textContent = quality;
  byId("quality").className = `pill ${quality}`;
  const reason = (name) => element("li", "", element("b", "", name), REASONS[name] ?? "");
  byId("reasons").replaceChildren(...status.reasons.map(reason));
}

const pill = (status, text) =>
  element("span", `pill ${{ ok: "good", absent: "", unknown: "" }[status] ?? "bad"}`, text);

// One row for a signal, or for the same signal of all three blades.
function sensorRow([name, members]) {
  const [{ residual, unit }] = members;
  const text = residual === null ? "" : `${Number(residual.toPrecision(2))} ${unit}`;
  const pills = members.map((each) => pill(each.status, `${each.blade} ${words(each.status)}`.trim()));
  return [words(name), element("span", "", text, " ", ...pills)];
}

function showSensors({ sensors, signals_seen: seen }) {
  const [rows, absent] = [new Map(), []];
  for (const [signal, health] of Object.entries(sensors)) {
    const [, name, blade = ""] = signal.match(/^(.*?)(?:_(\d))?$/);
    const key = blade ? `${name}, blade` : name;
    if (seen.includes(signal)) rows.set(key, [...(rows.get(key) ?? []), { ...health, blade }]);
    else absent.push(words(signal));
  }
  fillTable("sensors", [...rows].map(sensorRow));
  byId("absent").hidden = !absent.length;
  byId("absent").firstChild.textContent = `${absent.length} signals not seen`;
  byId("absent").lastChild.textContent = absent.join(", ");
}

// A result that the wired signals do not reveal gets no row. Once it has one, it keeps it.
function revealed(status, rows) {
  for (const [key] of rows) if (status[key] !== null) everKnown.add(key);
  return rows.filter(([key]) => everKnown.has(key)).map(([key, name, text]) => [name, text(status[key])]);
}

function showRotor(status) {
  const shear = (value) => fixed(value, 1, "m/s");
  const band = status.rotor_efficiency_std === null ? "%" : `± ${fixed(status.rotor_efficiency_std, 0, "%", 200)}`;
  const efficiency = (value) =>
    element("span", status.rotor_efficiency_low ? "pill uncertain" : "", fixed(value, 0, band, 100));
  fillTable("rotor", [
    ["10-minute mean wind", fixed(status.mean_wind_speed, 1, "m/s")],
    ["turbulence intensity", fixed(status.turbulence_intensity, 1, "%", 100)],
    ["aerodynamic torque", fixed(status.aerodynamic_torque, 0, "kNm", 1e-3)],
    ["thrust", fixed(status.thrust, 0, "kN", 1e-3)],
    ["tip-speed ratio", fixed(status.tip_speed_ratio, 2)],
    ...revealed(status, [
      ["shear_vertical", "shear per radius, upward", shear],
      ["shear_horizontal", "shear per radius, to the left", shear],
      ["rotor_efficiency", "rotor efficiency", efficiency],
    ]),
  ]);
  const rpm = (value) => fixed(value, 3, "rpm", 30 / Math.PI);
  const ripples = revealed(status, [
    ["rotor_speed_ripple", "rotor speed", rpm],
    ["generator_speed_ripple", "generator speed", rpm],
    ["pitch_ripple", "pitch", (value) => fixed(value, 2, "deg", 180 / Math.PI)],
  ]);
  fillTable("ripple", ripples);
  byId("ripple-title").hidden = !ripples.length;
}

function showLoop(status) {
  const { loop } = status;
  const count = (value) => value.toLocaleString("en");
  const ms = (seconds) => fixed(seconds, 2, "ms", 1000);
  let link = loop.connected ? ["pill good", "up"] : ["pill bad", "down"];
  if (status.reasons.some((name) => ["loop_silent", "stopped"].includes(name))) {
    link = ["pill", "unknown"];
  }
  fillTable("loop", [
    ["PLC link", element("span", ...link)],
    ["samples used", count(loop.samples)],
    ["skipped / repeated", `${count(loop.skipped_samples)} / ${count(loop.repeated_samples)}`],
    ["reconnects", count(loop.reconnects)],
    ["missed deadlines", count(loop.overruns)],
    ["lateness, recent p99", ms(loop.p99_lateness_s)],
    ["lateness, worst", ms(loop.max_lateness_s)],
    ["read round trip", ms(loop.read_s)],
  ]);
  const names = { opcua: "OPC UA", modbus: "Modbus", http: "HTTP" };
  const servers = Object.entries(status.connections);
  fillTable("connections", [
    [servers.map(([name]) => names[name]).join(" / "), servers.map(([, n]) => n).join(" / ")],
  ]);
}

// Splits the points into the unbroken runs that `has` accepts.
function runs(has) {
  const found = [];
  points.forEach((point, i) => {
    if (!has(point)) return;
    if (i === 0 || !has(points[i - 1]) || point[0] - points[i - 1][0] > GAP_S) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

function speedAxis() {
  const speeds = points
    .flatMap(([, wind, deviation, anemometer]) =>
      wind === null ? [anemometer] : [anemometer, wind - 2 * deviation, wind + 2 * deviation])
    .filter((speed) => speed !== null)
    .map((speed) => Math.min(Math.max(speed, 0), 100));
  const [least, most] = speeds.length ? [Math.min(...speeds), Math.max(...speeds)] : [1, 19];
  const step = [1, 2, 5, 10, 20].find((candidate) => (most - least) / candidate <= 5);
  const low = Math.max(0, (Math.ceil(least / step) - 1) * step);
  return { low, high: (Math.floor(most / step) + 1) * step, step };
}

function drawChart() {
  const { width, height } = byId("chart").getBoundingClientRect();
  const [left, right, top, bottom] = [30, width - 2, 10, height - 22];
  const { low, high, step } = speedAxis();
  const x = (time) => right - ((serviceTime - time) / HISTORY_S) * (right - left);
  const y = (speed) => bottom - Math.min(Math.max((speed - low) / (high - low), 0), 1) * (bottom - top);
  const trace = (run, speed) => run.map((p) => `${x(p[0]).toFixed(1)},${y(speed(p)).toFixed(1)}`);
  const parts = [];

  for (let speed = low; speed <= high; speed += step) {
    parts.push(shape("line", { class: "grid", x1: left, x2: right, y1: y(speed), y2: y(speed) }));
    parts.push(shape("text", { x: left - 8, y: y(speed) + 4, "text-anchor": "end" }, speed));
  }
  for (let age = 0; age <= HISTORY_S; age += 30) {
    const place = { x: x(serviceTime - age), y: height - 4, "text-anchor": age ? "middle" : "end" };
    parts.push(shape("text", place, age ? `−${age} s` : "now"));
  }
  for (let i = 0, first = 0; i < points.length; i++) {
    const [quality, next] = [points[i][4], points[i + 1]];
    if (next?.[4] === quality) continue;
    const from = x(points[first][0]);
    const span = Math.max(1, x(next?.[0] ?? serviceTime) - from);
    const box = { class: QUALITIES[quality], x: from, y: top, width: span, height: bottom - top };
    if (quality) parts.push(shape("rect", box));
    first = i + 1;
  }
  for (const run of runs((p) => p[1] !== null && p[2] !== null)) {
    const upper = trace(run, (p) => p[1] + 2 * p[2]);
    const lower = trace(run, (p) => p[1] - 2 * p[2]).reverse();
    parts.push(shape("polygon", { class: "band", points: [...upper, ...lower].join(" ") }));
  }
  for (const [name, column] of [["anemometer", 3], ["wind", 1]]) {
    for (const run of runs((p) => p[column] !== null)) {
      parts.push(shape("polyline", { class: name, points: trace(run, (p) => p[column]).join(" ") }));
    }
  }
  byId("chart").replaceChildren(...parts);
}

function show(status) {
  const { turbine, observer, rate_hz, bundle_checksum, version } = status.service;
  heardAt = new Date();
  serviceTime = status.now;
  points = [...points, ...status.points].filter(
    ([time]) => time > serviceTime - HISTORY_S && time <= serviceTime, // The PC may have rebooted.
  );
  document.body.classList.remove("lost");
  document.title = `${fixed(status.wind_speed, 1, "m/s")} ${status.quality} · ${turbine}`;
  byId("turbine").textContent = turbine;
  byId("service").textContent =
    `${observer} observer · ${rate_hz} Hz · bundle ${bundle_checksum.slice(0, 12)} · version ${version}`;
  showEstimate(status);
  showSensors(status);
  showRotor(status);
  showLoop(status);
  drawChart();
}

function showLost() {
  const since = heardAt ? ` since ${heardAt.toLocaleTimeString()}` : "";
  const message = `No answer from the service${since}. Nothing below is current. Retrying…`;
  document.body.classList.add("lost");
  document.title = "LOST · windobs";
  if (byId("lost").textContent !== message) byId("lost").textContent = message;
  const nothing = { wind_speed: null, wind_speed_std: null, anemometer: null };
  showEstimate({ ...nothing, quality: "unknown", reasons: [] });
}

async function poll() {
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const reply = await fetch(`status.json?after=${serviceTime}`, { signal });
    show(await reply.json());
  } catch {
    showLost();
  }
  setTimeout(poll, POLL_MS);
}

addEventListener("resize", drawChart);
poll();
