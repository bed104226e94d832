// Draws the charts and maps from the data in the page, and sorts and filters its tables.
"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { format: "svg" },
};
const FONT = { family: "system-ui, sans-serif", size: 13, color: "#1d2733" };
const DASHES = { solid: "solid", dashed: "dash", dotted: "dot" };
const MOST_LABELLED = 60; // vertices whose ids are written on the map
const MOST_LARGE_DOTS = 300;
const MARK_OFFSET = 0.3; // in steps of the layout

const dataOf = (figure) => JSON.parse(figure.querySelector("script").textContent);
const formatted = (value) => value.toLocaleString("en", { maximumSignificantDigits: 5 });

// Tables

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const isNumber = heading.classList.contains("number");
  const current = heading.getAttribute("aria-sort");
  const descending = current ? current === "ascending" : isNumber;
  const collator = new Intl.Collator("en", { numeric: true });
  const keyed = Array.from(body.rows, (row) => {
    const text = row.cells[heading.cellIndex].textContent;
    const key = isNumber ? parseFloat(text.replaceAll(",", "")) : text;
    return { row, key, isEmpty: isNumber ? Number.isNaN(key) : text === "" };
  });
  keyed.sort((one, other) => {
    if (one.isEmpty || other.isEmpty) return one.isEmpty - other.isEmpty; // last, either way
    const order = isNumber ? one.key - other.key : collator.compare(one.key, other.key);
    return descending ? -order : order;
  });
  body.replaceChildren(...keyed.map(({ row }) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

function filterBy(input) {
  const wanted = input.value.trim().toLowerCase();
  for (const row of input.parentElement.querySelector("tbody").rows) {
    row.hidden = !Array.from(row.querySelectorAll(".text")).some((cell) => cell.textContent.toLowerCase().includes(wanted));
  }
}

// Charts

function drawChart(figure) {
  const { data, layout } = dataOf(figure);
  const shared = {
    font: FONT,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    showlegend: true,
    legend: { tracegroupgap: 0, traceorder: "reversed" },
    margin: { l: 85, r: 210, t: 10, b: 50 },
  };
  layout.yaxis.hoverformat = ",.5~r";
  layout.xaxis.ticks = "outside"; // keeps its labels clear of the other axis's
  return Plotly.newPlot(figure.querySelector(".plot"), data, { ...shared, ...layout }, CONFIG);
}

// Maps

const middleOf = (map, arc) => [0, 1].map((axis) => (map.places[map.ends[arc][0]][axis] + map.places[map.ends[arc][1]][axis]) / 2);
const scatter = (points, more) => ({ x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "markers", ...more });

function detailLines(details, period, element) {
  const known = details.filter(([, values]) => values[period][element] !== null);
  return known.map(([label, values]) => `${label}: ${formatted(values[period][element])}`);
}

function lineTraces(map, period) {
  const points = map.looks.map(() => []);
  map.ends.forEach(([start, end], arc) => points[map.look[period][arc]].push(map.places[start], map.places[end], [null, null]));
  const traces = map.looks.map((look, k) =>
    scatter(points[k], { name: look.label, mode: "lines", hoverinfo: "skip", line: { color: look.colour, width: 1.2 * look.width, dash: DASHES[look.dash] } }),
  );
  return traces.filter((trace) => trace.x.length);
}

// A point at the middle of each arc carries its figures. On a gas map it is an arrow along the flow.
function arcTrace(map, period) {
  const flows = map.flows[period];
  const looks = map.look[period].map((k) => map.looks[k]);
  const alongFlow = map.ends.map(([start, end], arc) => (flows[arc] < 0 ? [end, start] : [start, end]));
  const text = alongFlow.map(([from, to], arc) => {
    const flow = `${map.ids[from]} to ${map.ids[to]}, ${map.flowUnit}: ${formatted(Math.abs(flows[arc]))}`;
    return [`<b>${map.arcNames[arc]}</b>`, looks[arc].label, flow, ...detailLines(map.arcDetails, period, arc)].join("<br>");
  });
  const marker = { color: looks.map((look) => look.colour), opacity: 0, size: 5 };
  if (map.isGas) {
    const bearing = ([from, to]) => (Math.atan2(map.places[to][0] - map.places[from][0], map.places[to][1] - map.places[from][1]) * 180) / Math.PI;
    const size = map.ids.length <= MOST_LABELLED ? 14 : 8;
    Object.assign(marker, { symbol: "arrow", size, angle: alongFlow.map(bearing), opacity: flows.map((flow) => (flow ? 1 : 0)) });
  }
  return scatter(map.ends.map((_, arc) => middleOf(map, arc)), { text, marker, hoverinfo: "text", showlegend: false });
}

function dotSize(map) {
  if (map.ids.length <= MOST_LABELLED) return 24;
  return map.ids.length <= MOST_LARGE_DOTS ? 10 : 6;
}

function vertexTraces(map, period) {
  const prices = map.prices[period];
  const [low, high, scarceAbove, isUniform] = map.scales[period];
  const dots = (isChosen, name, style) => {
    const chosen = map.ids.map((_, vertex) => vertex).filter((vertex) => isChosen(prices[vertex]));
    const hovertext = chosen.map((vertex) => {
      const price = prices[vertex] === null ? "no price" : `price, ${map.priceUnit}: ${formatted(prices[vertex])}`;
      return [`<b>${map.noun} ${map.ids[vertex]}</b>`, price, ...detailLines(map.details, period, vertex)].join("<br>");
    });
    const line = { color: "#555", width: map.ids.length <= MOST_LARGE_DOTS ? 1 : 0 };
    const marker = { size: dotSize(map), line, color: chosen.map((vertex) => prices[vertex]), ...style };
    return scatter(chosen.map((vertex) => map.places[vertex]), { name, showlegend: Boolean(name), hovertext, hoverinfo: "text", marker });
  };
  const isScarce = (price) => scarceAbove !== null && price > scarceAbove;
  const colorbar = { title: { text: `Price, ${map.priceUnit}`, side: "right" }, thickness: 14, len: 0.7 };
  if (isUniform) Object.assign(colorbar, { tickvals: [(low + high) / 2], ticktext: [formatted(Number(((low + high) / 2).toFixed(4)))] });
  const ordinary = prices.filter((price) => price !== null && !isScarce(price));
  const lowest = ordinary.reduce((least, price) => Math.min(least, price), Infinity);
  const highest = ordinary.reduce((most, price) => Math.max(most, price), -Infinity);
  if (lowest < low || highest > high) colorbar.title.text += `<br>the ends stand for all down to ${formatted(lowest)} and up to ${formatted(highest)}`;
  const traces = [
    dots((price) => price !== null && !isScarce(price), "", { cmin: low, cmax: high, colorscale: "Viridis", colorbar }),
    dots(isScarce, "price near that of shedding, off the scale", { color: map.scarceColour }),
    dots((price) => price === null, "no price", { color: "white", line: { color: "#555", width: 1 } }),
  ];
  return traces.filter((trace) => trace.x.length);
}

function markTraces(map, period) {
  const size = dotSize(map);
  const traces = map.marks.map((mark) => {
    const points = mark.shown[period].map((vertex) => map.places[vertex].map((at, axis) => at + MARK_OFFSET * mark.side[axis]));
    const isRing = mark.shape === "ring";
    const marker = { color: mark.colour, symbol: isRing ? "circle-open" : mark.shape, size: isRing ? size + 10 : Math.min(size - 2, 11), line: { width: isRing ? 3 : 0 } };
    return scatter(points, { name: mark.label, marker, hoverinfo: "skip" });
  });
  const crosses = map.out[period].map((arc) => middleOf(map, arc));
  traces.push(scatter(crosses, { marker: { symbol: "x", color: "black", size: 12 }, hoverinfo: "skip", showlegend: false }));
  if (map.ids.length <= MOST_LABELLED) {
    const beside = map.places.map(([x, y]) => [x + 0.7 * MARK_OFFSET, y - 0.5 * MARK_OFFSET]);
    traces.push(scatter(beside, { mode: "text", text: map.ids, textposition: "bottom right", hoverinfo: "skip", showlegend: false }));
  }
  return traces.filter((trace) => trace.x.length);
}

function drawMap(figure) {
  const map = dataOf(figure);
  const slider = figure.querySelector("input");
  const extent = (axis) => map.places.reduce((most, place) => Math.max(most, place[axis]), 0);
  const draw = () => {
    const period = slider ? Number(slider.value) : 0;
    if (slider) figure.querySelector("output").textContent = map.periods[period];
    figure.querySelector("figcaption").textContent = map.notes[period];
    const layout = {
      font: FONT,
      height: Math.min(780, 280 + Math.min(55, 850 / (extent(0) + 1)) * extent(1)),
      margin: { l: 10, r: 10, t: 10, b: 10 },
      hovermode: "closest",
      showlegend: true,
      legend: { orientation: "h", x: 0.5, xanchor: "center", y: 0, yanchor: "top" },
      xaxis: { visible: false, range: [-0.7, extent(0) + 0.7] },
      yaxis: { visible: false, range: [-0.7, extent(1) + 0.7], scaleanchor: "x" },
      uirevision: "kept", // the zoom stays when the period changes
    };
    const traces = [...lineTraces(map, period), arcTrace(map, period), ...vertexTraces(map, period), ...markTraces(map, period)];
    return Plotly.react(figure.querySelector(".plot"), traces, layout, CONFIG);
  };
  slider?.addEventListener("input", draw);
  return draw();
}

for (const button of document.querySelectorAll(".sortable th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
for (const input of document.querySelectorAll(".sheet > input")) {
  input.addEventListener("input", () => filterBy(input));
}
const drawings = [...Array.from(document.querySelectorAll(".chart"), drawChart), ...Array.from(document.querySelectorAll(".map"), drawMap)];
Promise.all(drawings).then(() => document.body.classList.add("drawn"));
