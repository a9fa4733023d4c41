"use strict";
// Okabe and Ito's colours, which colour-blind readers can tell apart. Red is kept for failures.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6a3d9a", "#8c6d31", "#555555"];
const RED = "#c4231b";
const KEYS = { setpoint: "set point", limit: "limit", tube: "baseline tube", faulted: "faulted value", applied: "as applied", worst: "violation", measured: "measured", recorded: "recorded", python: "in Python" };
const AXIS = { gridcolor: "#edf0f3", zeroline: false, exponentformat: "e", ticks: "outside", tickcolor: "#fff" };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#5b6675" };
const TICKS = { cycles: { tickprefix: "cycle " }, number: {} };

const colourOf = (index) => COLOURS[index % COLOURS.length];
const floats = (packed) => new Float64Array(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
// Plotly reads its labels as HTML.
const plain = (text) => text.replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);

const STYLES = {
  signal: (colour, line) => ({ line: { color: colour, width: 1.6, shape: line.held ? "hv" : "linear" } }),
  applied: (colour) => ({ line: { color: colour, width: 5, shape: "hv" }, opacity: 0.25 }),
  faulted: (colour) => ({ line: { color: colour, width: 1, shape: "hv" }, opacity: 0.4 }),
  measured: () => ({ line: { color: "#aab", width: 1 } }),
  recorded: (colour, line) => ({ line: { ...STYLES.signal(colour, line).line, width: 4 }, opacity: 0.3 }),
  python: (colour, line) => STYLES.recorded(colour, line),
  input: () => ({ line: { color: "#555", width: 1, shape: "hv" } }),
  ends: (colour) => ({ mode: "markers", marker: { color: colour, size: 6 }, hoverinfo: "skip", cliponaxis: false }),
  setpoint: () => ({ line: { color: "#444", width: 1.2, dash: "6px,4px", shape: "hv" } }),
  limit: () => ({ line: { color: RED, width: 1.4, dash: "2px,3px" }, hoverinfo: "skip" }),
  tube: (colour) => ({ fill: "toself", fillcolor: `${colour}26`, line: { color: `${colour}80`, width: 1 }, hoverinfo: "skip" }),
  band: (colour) => ({ ...STYLES.tube(colour), line: { width: 0 } }),
  violation: () => ({ line: { color: RED, width: 11 }, opacity: 0.22, hoverinfo: "skip" }),
  worst: () => ({ mode: "markers", marker: { color: "#fff", size: 9, line: { color: RED, width: 2.5 } }, cliponaxis: false }),
};

function add(parent, tag, className, text) {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text ?? "" }));
}

// A plot is drawn when it first comes near the screen, so a long report opens at once.
function drawWhenNear(plot, draw, isPrinted) {
  const drawOnce = () => plot.data || draw();
  new IntersectionObserver((seen) => seen.some((entry) => entry.isIntersecting) && drawOnce(), { rootMargin: "600px" }).observe(plot);
  if (isPrinted) addEventListener("beforeprint", drawOnce);
}

function showChart(holder, chart) {
  const figure = add(holder, "div", "");
  add(figure, "h3", "", chart.title);
  const plot = add(figure, "div", "chart");
  const traces = chart.traces.map(({ case: index, ...trace }) => (index === undefined ? trace : { ...trace, line: { color: colourOf(index), width: 1.8 } }));
  const layout = {
    ...chart.layout,
    margin: { l: 55, r: 12, t: 8, b: 42 },
    font: FONT,
    showlegend: traces.some((trace) => trace.name && trace.showlegend !== false),
    legend: { x: 0, y: 0, yanchor: "bottom", bgcolor: "#fffb" },
    xaxis: { ...AXIS, ...chart.layout.xaxis },
    yaxis: { ...AXIS, ...chart.layout.yaxis },
  };
  drawWhenNear(plot, () => Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true, showTips: false }), true);
}

function show(section, scenario) {
  const drawn = new Map();
  const hidden = new Set();
  let range = scenario.span;

  const isShown = (line) => !hidden.has(line.case) && !hidden.has(line.kind === "violation" ? "worst" : line.kind);

  // The value axis follows what is in view, which Plotly does not do by itself.
  function axes(traces) {
    let [low, high] = [Infinity, -Infinity];
    for (const { x, y, visible } of traces) {
      for (let i = 0; visible && i < x.length; i++) {
        const [a, b] = [x[Math.max(i - 1, 0)], x[Math.min(i + 1, x.length - 1)]];
        const inView = Math.max(a, b, x[i]) >= range[0] && Math.min(a, b, x[i]) <= range[1];
        if (inView && Number.isFinite(y[i])) [low, high] = [Math.min(low, y[i]), Math.max(high, y[i])];
      }
    }
    if (low > high) [low, high] = [0, 0];
    const room = 0.07 * (high - low) || 0.05 * Math.abs(high) || 1;
    return { x: [...range], y: [low - room, high + room] };
  }

  function refresh() {
    for (const plot of drawn.keys()) {
      const { x, y } = axes(plot.data);
      Plotly.update(plot, {}, { "xaxis.range": x, "yaxis.range": y });
    }
  }

  function draw(plot, panel) {
    const traces = panel.lines.map((line) => ({
      x: floats(line.x),
      y: floats(line.y),
      mode: "lines",
      meta: line.kind,
      visible: isShown(line),
      name: plain([scenario.cases[line.case], line.label].filter(Boolean).join(": ")),
      hovertemplate: ["limit", "tube", "band", "violation", "ends"].includes(line.kind) ? undefined : "%{y:.6~g}",
      ...STYLES[line.kind](colourOf(line.case ?? 0), line),
    }));
    const { x, y } = axes(traces);
    const layout = {
      margin: { l: 70, r: 25, t: scenario.bands.length ? 22 : 6, b: 28 },
      font: FONT,
      showlegend: false,
      shapes: scenario.bands.map((band, index) => ({
        type: "rect", x0: band.from, x1: band.to, yref: "paper", y0: 0, y1: 1, layer: "below",
        fillcolor: index % 2 ? "#1c243012" : "#0000", line: { width: 0 },
      })),
      annotations: scenario.bands.map((band) => ({
        text: plain(band.label), x: (band.from + band.to) / 2, yref: "paper", y: 1, yanchor: "bottom", showarrow: false,
      })),
      hovermode: "x unified",
      hoverlabel: { namelength: 60 },
      xaxis: { ...AXIS, range: x, ...(TICKS[scenario.timeUnit] ?? { ticksuffix: ` ${scenario.timeUnit}` }) },
      yaxis: { ...AXIS, range: y, fixedrange: true },
    };
    Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
    drawn.set(plot, panel);
    plot.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
      range = [...plot.layout.xaxis.range];
      refresh();
    });
    plot.on("plotly_doubleclick", () => {
      range = scenario.span;
      refresh();
    });
  }

  function addToggle(key, className, words) {
    const button = add(section.querySelector(".legend"), "button", className);
    const swatch = add(button, "i", "");
    button.append(words);
    button.setAttribute("aria-pressed", "true");
    button.onclick = () => {
      if (!hidden.delete(key)) hidden.add(key);
      button.setAttribute("aria-pressed", String(!hidden.has(key)));
      for (const [plot, panel] of drawn) Plotly.restyle(plot, { visible: panel.lines.map(isShown) });
      refresh();
    };
    return swatch;
  }

  scenario.cases.forEach((name, index) => {
    if (name) addToggle(index, "case", name).style.borderColor = colourOf(index);
  });
  for (const [kind, words] of Object.entries(KEYS)) {
    if (scenario.panels.some((panel) => panel.lines.some((line) => line.kind === kind))) addToggle(kind, kind, words);
  }

  const [main, others] = section.querySelectorAll(".panels");
  for (const panel of scenario.panels) {
    const holder = panel.main ? main : others;
    add(add(holder, "h3", "", panel.signal), "span", "", panel.unit && ` (${panel.unit})`);
    const plot = add(holder, "div", "plot");
    plot.dataset.signal = panel.signal;
    drawWhenNear(plot, () => draw(plot, panel), panel.main);
  }
  others.parentElement.hidden = !others.children.length;
}

JSON.parse(document.getElementById("plots").textContent).forEach((scenario, index) => {
  if (scenario?.panels.length) show(document.querySelector(`[data-scenario="${index}"]`), scenario);
});
JSON.parse(document.getElementById("charts").textContent).forEach((charts, index) => {
  for (const chart of charts) showChart(document.querySelector(`[data-scenario="${index}"] .charts`), chart);
});
