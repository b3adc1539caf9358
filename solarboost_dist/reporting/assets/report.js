"use strict";
// Names reach the page through textContent only; Plotly reads tags in its labels, so those are escaped.
const data = JSON.parse(document.getElementById("data").textContent);
const grids = new Map(data.grids);
const $ = (id) => document.getElementById(id);
const escaped = (text) => text.replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
const ORANGE = "#d95f02", INK = "#1f2328", GREY = "#8a919a";
const WARM = [[0, "#fff7e0"], [0.35, "#fdc462"], [0.7, "#e0670b"], [1, "#7a2a05"]];
const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const TOUCH = matchMedia("(pointer: coarse)").matches;

function number(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  return value.toLocaleString("en", { maximumFractionDigits: size >= 100 ? 0 : size >= 1 ? 1 : 3 });
}
const signed = (value) => (value > 0 ? "+" : "") + number(value);
const oneDay = new Set(data.areas[0].ahead.time.map((t) => t.slice(0, 10))).size === 1;
const clock = (time) => (time ? time.slice(oneDay ? 11 : 5) : "–");
const mean = (values) => (values.length ? values.reduce((a, b) => a + b) / values.length : null);
const accuracy = (area) => (area.accuracy.value.length ? `${mean(area.accuracy.value).toFixed(1)}%` : "–");

function draw(id, traces, { x = {}, y = {}, empty = "", ...rest } = {}) {
  const axis = { gridcolor: "#eeece8", zeroline: false, automargin: true, ticklabelstandoff: 5 };
  const layout = {
    margin: { l: 10, r: 10, t: 28, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#444b53" },
    hovermode: "x unified",
    // A chart over time answers however far the nearest step is; a map only near a grid.
    hoverdistance: rest.hovermode ? 20 : -1,
    // On a touch screen a drag scrolls the page; the toolbar zooms.
    dragmode: TOUCH ? false : "zoom",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...axis, ...x, visible: !empty },
    yaxis: { ...axis, ...y, visible: !empty },
    annotations: empty ? [{ text: empty, showarrow: false, xref: "paper", yref: "paper" }] : [],
    ...rest,
  };
  const buttons = [["zoomIn2d", "zoomOut2d", "pan2d", "resetScale2d"]];
  Plotly.react(id, empty ? [] : traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function line(name, x, y, style, more = {}) {
  return { name, x, y, mode: "lines", line: style, hoverinfo: "skip", ...more };
}

// An unseen trace that labels every step. Left to itself, Plotly fills a line's gap with another step's value.
function readout(x, series) {
  const rows = Object.entries(series);
  const shown = (v) => (v == null ? "none" : `${FOUR_DIGITS.format(v)} MW`);
  const text = x.map((_, i) => rows.map(([name, values]) => `${name}: ${shown(values[i])}`).join("<br>"));
  const y = rows[0][1].map((v) => v ?? 0);
  return { x, y, text, mode: "lines", line: { width: 0 }, showlegend: false, hovertemplate: "%{text}<extra></extra>" };
}
const megawatts = { title: { text: "MW" }, tickformat: ",~f", rangemode: "tozero" };

function column(area, pick) {
  return area.members.flatMap((name) => pick(grids.get(name), name));
}

// Tiles where the grids form a lattice, dots where they do not, and bars without coordinates.
function map(id, area, values, unit, colours) {
  const lat = column(area, (g) => g.latitude), lon = column(area, (g) => g.longitude);
  const text = column(area, (g, region) => g.name.map((grid) => escaped(`${region} · ${grid}`)));
  if (lat.includes(null)) {
    const bars = { type: "bar", y: values, hovertext: text, marker: { color: ORANGE } };
    bars.hovertemplate = `%{hovertext}<br>%{y} ${unit}<extra></extra>`;
    return draw(id, [bars], { hovermode: "closest", x: { title: { text: "grid" } }, y: { title: { text: unit } } });
  }
  const sorted = (list) => [...new Set(list)].sort((a, b) => a - b);
  const xs = sorted(lon), ys = sorted(lat);
  const colorbar = { title: { text: unit }, thickness: 12, outlinewidth: 0 };
  const [low, high] = colours.range;
  let trace;
  if (xs.length > 1 && ys.length > 1 && xs.length * ys.length <= 4 * lat.length && xs.length < lat.length) {
    const z = ys.map(() => xs.map(() => null)), labels = ys.map(() => xs.map(() => ""));
    const across = new Map(xs.map((v, i) => [v, i])), up = new Map(ys.map((v, i) => [v, i]));
    values.forEach((value, i) => {
      z[up.get(lat[i])][across.get(lon[i])] = value;
      labels[up.get(lat[i])][across.get(lon[i])] = text[i];
    });
    trace = { type: "heatmap", x: xs, y: ys, z, text: labels, hoverongaps: false, colorbar, zmin: low, zmax: high };
    Object.assign(trace, { colorscale: colours.scale, hovertemplate: `%{text}<br>%{z} ${unit}<extra></extra>` });
  } else {
    const size = Math.max(5, Math.min(22, 220 / Math.sqrt(lat.length)));
    const marker = { color: values, size, colorscale: colours.scale, colorbar, cmin: low, cmax: high };
    marker.line = { color: GREY, width: 0.5 };
    trace = { mode: "markers", x: lon, y: lat, text, marker };
    trace.hovertemplate = `%{text}<br>%{marker.color} ${unit}<extra></extra>`;
  }
  const y = { ticksuffix: "°", scaleanchor: "x", scaleratio: 1 / Math.cos((mean(ys) * Math.PI) / 180) };
  draw(id, [trace], { hovermode: "closest", x: { ticksuffix: "°" }, y });
}

const largest = (values) => values.reduce((most, v) => Math.max(most, Math.abs(v ?? 0)), 0) || 1;
const chosen = () => data.areas[$("area").selectedIndex];

function showCapacity() {
  const layer = $("layer").value, values = column(chosen(), (g) => g[layer]), most = largest(values);
  $("layer-note").textContent = {
    capacity: "Learned from regional totals: trust the broad pattern more than any one grid.",
    growth: `Change in learned capacity over the last ${data.growth_days} days.`,
    uncertainty: "One standard deviation of each grid's capacity. Neighbours with like weather trade it freely.",
  }[layer];
  const both = { scale: [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b2400b"]], range: [-most, most] };
  map("map", chosen(), values, "MW", layer === "growth" ? both : { scale: WARM, range: [0, most] });
}

function showWeather() {
  const hour = Number($("hour").value), sample = data.grids[0][1];
  $("hour-label").textContent = clock(data.hours[hour]);
  $("weather").hidden = !sample.irradiance;
  const looks = { irradiance: ["W/m²", WARM], cloud_cover: ["%", [[0, "#eaf4fd"], [1, "#46505c"]]] };
  for (const [name, [unit, scale]] of Object.entries(looks)) {
    if (!sample[name]) {
      draw(name, [], { empty: "The weather has no such variable." });
      continue;
    }
    const range = [0, largest(column(chosen(), (g) => g[name].flat()))];
    map(name, chosen(), column(chosen(), (g) => g[name][hour]), unit, { scale, range });
  }
}

function show() {
  const area = chosen(), { headline, ahead, recent, history } = area;
  const figures = {
    energy: [`${number(headline.energy)} MWh`, headline.empty ? `${headline.empty} steps have no forecast` : area.name],
    peak: [`${number(headline.peak)} MW`, `at ${clock(headline.peak_at)}`],
    ramp: [`${signed(headline.ramp)} MW/h`, `from ${clock(headline.ramp_at)}`],
    score: [accuracy(area), `mean of ${area.accuracy.value.length} days`],
  };
  for (const [id, [value, note]] of Object.entries(figures)) {
    $(id).textContent = value;
    $(`${id}-note`).textContent = note;
  }
  [...$("regions").tBodies[0].rows].forEach((row, i) => row.classList.toggle("chosen", data.areas[i] === area));
  const band = { type: "bar", x: ahead.time, base: ahead.p10, hoverinfo: "skip", name: "80% band" };
  const traces = ahead.power.includes(null)
    ? [{ ...band, y: ahead.p90.map((v, i) => (v == null ? null : v - ahead.p10[i])), marker: { color: "#f7dfcc" } }]
    : [
        line("p10", ahead.time, ahead.p10, { width: 0, color: ORANGE }, { showlegend: false }),
        line("p90", ahead.time, ahead.p90, { width: 0, color: ORANGE }, { fill: "tonexty", fillcolor: "#d95f0233", showlegend: false }),
      ];
  traces.push(readout(ahead.time, { Forecast: ahead.power, p90: ahead.p90, p10: ahead.p10 }));
  traces.push(line("Forecast", ahead.time, ahead.power, { color: ORANGE, width: 2.5 }, { showlegend: false }));
  draw("ahead", traces, { y: megawatts, x: oneDay ? { tickformat: "%H:%M" } : {}, bargap: 0, showlegend: false });
  const past = [
    line("Reading", recent.time, recent.actual, { color: INK, width: 1.2 }),
    line("Forecast", recent.time, recent.power, { color: ORANGE, width: 1.2 }),
    readout(recent.time, { Reading: recent.actual, Forecast: recent.power }),
  ];
  draw("recent", past, { y: megawatts, empty: recent.power.some((v) => v != null) ? "" : "No earlier forecast yet." });
  const days = { x: area.accuracy.day, y: area.accuracy.value, mode: "lines+markers", line: { color: INK, width: 1.2 } };
  days.hovertemplate = "%{y:.1f}%<extra></extra>";
  const none = days.x.length ? "" : "No forecast has its readings yet.";
  draw("accuracy", [days], { y: { ticksuffix: "%" }, x: { tickformat: "%e %b" }, empty: none });
  const growth = [
    line("Register", history.day, history.register, { color: GREY, shape: "hv" }),
    line("Learned", history.day, history.learned, { color: ORANGE }),
    readout(history.day, { Register: history.register, Learned: history.learned }),
  ];
  draw("history", growth, { y: { ...megawatts, rangemode: "normal" } });
  showCapacity();
  showWeather();
}

data.areas.forEach((area, index) => {
  const { headline: h, history } = area, row = $("regions").tBodies[0].insertRow();
  $("area").add(new Option(area.name));
  const cells = [area.name, number(h.energy), number(h.peak), clock(h.peak_at), signed(h.ramp), clock(h.ramp_at)];
  for (const text of [...cells, accuracy(area), number(history.learned.at(-1)), number(history.register.at(-1))]) {
    row.insertCell().textContent = text;
  }
  row.onclick = () => {
    $("area").selectedIndex = index;
    show();
  };
});
$("regions-section").hidden = data.areas.length < 2;
Object.assign($("hour"), { max: data.hours.length - 1, value: data.hour, oninput: showWeather });
$("area").onchange = show;
$("layer").onchange = showCapacity;
$("download").onclick = () => {
  // The byte-order mark makes Excel read the names as UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", data.csv], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: data.file }).click();
};
show();
