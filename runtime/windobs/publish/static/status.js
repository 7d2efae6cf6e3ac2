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
  anemometer_fallback: "The value is the corrected anemometer's.",
  stopped: "The service is stopping.",
  loop_silent: "The loop has hung or died.",
  cycle_mismatch: "The PLC's counter does not fit cycle_s.",
  sensor_bias: "A suspect signal could shift the wind too far.",
  yaw_misalignment: "The vane reads too far off the rotor's axis.",
  wiring: "The signals show a wiring or unit mistake: run windobs check.",
};
const STATUSES = { substitute: "from anemometer", incomplete: "incomplete" };
const STATES = { parked: "parked", unloaded: "turning without load", generating: "generating" };

// [time, wind, deviation, anemometer, quality, 30 s mean, power, available power], on the service's clock.
let points = [];
let transfer = [];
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

// A value that is not good says why.
function rated(text, status) {
  const note = STATUSES[status];
  return element("span", "", ...(note ? [element("span", "pill uncertain", note), " "] : []), element("span", "value", text));
}

function showDecisions(status) {
  const speed = (key) => rated(fixed(status[key], 1, "m/s"), status[`${key}_status`]);
  const intensity = fixed(status.turbulence_intensity, 1, "%", 100);
  fillTable("means", [
    ["3 s", speed("wind_speed_3s")],
    ["30 s", speed("wind_speed_30s")],
    ["10 minutes", speed("wind_speed_10min")],
    ["gust", speed("gust_10min")],
    ["rotor's share", fixed(status.rotor_share_10min, 0, "%", 100)],
    ["rotor's mean", speed("mean_wind_speed")],
    ["its turbulence", rated(intensity, status.mean_wind_speed_status)],
  ]);
  const band = `± ${fixed(status.available_power_std, 0, "kW", 2e-3)}`;
  fillTable("operation", [
    ["available", rated(fixed(status.available_power, 0, band, 1e-3), status.available_power_status)],
    ["actual", fixed(status.turbine_power, 0, "kW", 1e-3)],
    ["rotor speed", fixed(status.turbine_speed, 1, "rpm", 30 / Math.PI)],
    ["pitch", fixed(status.turbine_pitch, 1, "deg", 180 / Math.PI)],
    ["state", STATES[status.operating_state] ?? "–"],
  ]);
  const seconds = transfer.reduce((sum, bin) => sum + bin.compared_s, 0);
  fillTable("transfer", [
    ["near the present wind", fixed(status.anemometer_gain, 3)],
    ["learned from", seconds < 7200 ? fixed(seconds / 60, 0, "min") : fixed(seconds / 3600, 0, "h")],
  ]);
}

function showRotor(status) {
  const shear = (value) => fixed(value, 1, "m/s");
  const band = status.rotor_efficiency_std === null ? "%" : `± ${fixed(status.rotor_efficiency_std, 0, "%", 200)}`;
  const efficiency = (value) =>
    element("span", status.rotor_efficiency_low ? "pill uncertain" : "", fixed(value, 0, band, 100));
  fillTable("rotor", [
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

// Round limits around the values, at least `span` apart, with about five steps between them.
function axis(values, span) {
  const known = values.filter((value) => value !== null);
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, span];
  const rough = Math.max(most - least, span) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const margin = Math.max(span - (most - least), 0) / 2;
  const low = Math.floor(Math.max(least - margin, Math.min(least, 0)) / step) * step;
  const high = Math.ceil(Math.max(most + margin, low + span) / step) * step;
  const count = Math.round((high - low) / step);
  return { low, high, ticks: Array.from({ length: count + 1 }, (_, i) => +(low + i * step).toPrecision(6)) };
}

// A chart's grid and labels, and the functions that place a value in it.
function frame(id, across, up, label = String) {
  const { width, height } = byId(id).getBoundingClientRect();
  const [left, right, top, bottom] = [40, width - 2, 10, height - 22];
  const share = (value, { low, high }) => Math.min(Math.max((value - low) / (high - low), 0), 1);
  const x = (value) => left + share(value, across) * (right - left);
  const y = (value) => bottom - share(value, up) * (bottom - top);
  const parts = up.ticks.flatMap((value) => [
    shape("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value),
  ]);
  for (const value of across.ticks) {
    const anchor = value === across.ticks.at(-1) ? "end" : "middle";
    parts.push(shape("text", { x: x(value), y: height - 4, "text-anchor": anchor }, label(value)));
  }
  return { x, y, top, bottom, parts };
}

function timeFrame(id, up, ages) {
  const across = { low: -HISTORY_S, high: 0, ticks: ages.map((age) => 0 - age) };
  const chart = frame(id, across, up, (time) => (time ? `−${-time} s` : "now"));
  const x = (time) => chart.x(time - serviceTime);
  const trace = (run, value) => run.map((p) => `${x(p[0]).toFixed(1)},${chart.y(value(p)).toFixed(1)}`);
  const lines = (name, column, scale = 1) =>
    runs((p) => p[column] !== null).map((run) =>
      shape("polyline", { class: name, points: trace(run, (p) => scale * p[column]).join(" ") }));
  return { ...chart, x, trace, lines };
}

function drawPower() {
  const kilowatts = points.flatMap((p) => p.slice(6)).filter((w) => w !== null).map((w) => w / 1000);
  const up = axis([0, ...kilowatts], 100);
  const { parts, lines } = timeFrame("power-chart", up, [120, 60, 0]);
  byId("power-chart").replaceChildren(...parts, ...lines("wind", 6, 1e-3), ...lines("mean", 7, 1e-3));
}

// A dot for each bin of wind speed. It grows with the time that the bin was learned from.
function drawTransfer() {
  const across = axis([0, ...transfer.map((bin) => bin.wind_speed + 1)], 20);
  const up = axis([1, ...transfer.map((bin) => bin.gain)], 0.2);
  const { x, y, parts } = frame("transfer-chart", across, up);
  const dot = ({ wind_speed, gain, compared_s }) =>
    shape("circle", { cx: x(wind_speed), cy: y(gain), r: Math.min(1 + Math.log10(compared_s), 6) });
  byId("transfer-chart").replaceChildren(...parts, ...transfer.map(dot));
}

function drawWind() {
  const speeds = points
    .flatMap(([, wind, deviation, anemometer]) =>
      wind === null ? [anemometer] : [anemometer, wind - 2 * deviation, wind + 2 * deviation])
    .filter((speed) => speed !== null)
    .map((speed) => Math.min(Math.max(speed, 0), 100));
  const up = axis(speeds, speeds.length ? 4 : 20);
  const { x, top, bottom, parts, trace, lines } = timeFrame("chart", up, [120, 90, 60, 30, 0]);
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
  parts.push(...lines("anemometer", 3), ...lines("wind", 1), ...lines("mean", 5));
  byId("chart").replaceChildren(...parts);
}

function drawCharts() {
  drawWind();
  drawPower();
  drawTransfer();
}

function show(status) {
  const { observer, proved_stable, rate_hz, bundle_checksum, version } = status.service;
  const turbine = [status.service.turbine_id, status.service.turbine].filter(Boolean).join(" · ");
  const unproved = observer === "certified" ? "observer without proof" : `${observer} observer`;
  transfer = status.transfer_function;
  heardAt = new Date();
  serviceTime = status.now;
  points = [...points, ...status.points].filter(
    ([time]) => time > serviceTime - HISTORY_S && time <= serviceTime, // The PC may have rebooted.
  );
  document.body.classList.remove("lost");
  document.title = `${fixed(status.wind_speed, 1, "m/s")} ${status.quality} · ${turbine}`;
  byId("turbine").textContent = turbine;
  byId("service").textContent =
    `${proved_stable ? "observer proved stable" : unproved} · ${rate_hz} Hz · ` +
    `bundle ${bundle_checksum.slice(0, 12)} · version ${version}`;
  showEstimate(status);
  showSensors(status);
  showDecisions(status);
  showRotor(status);
  showLoop(status);
  drawCharts();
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

addEventListener("resize", drawCharts);
poll();
