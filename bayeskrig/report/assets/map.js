// The map: its colours, contours, sites and scale bar, and moving about in it.

import {
  BLUE,
  DATA,
  descriptions,
  digitsFor,
  extent,
  frameOf,
  literal,
  ORANGE,
  plot,
  roundDown,
  unpacked,
  written,
} from "./values.js";

const MOST_NAMED = 70;
const MARGIN = { l: 62, r: 8, t: 6, b: 112 };
const KM_IN_A_DEGREE = 111.195;
const ARROWS = 11;
const SPREAD = ["#fcfdbf", "#fc8961", "#b73779", "#51127c"];
const SIGNED = ["#542788", "#f7f7f7", "#b35806"];

function evenly(colours) {
  return colours.map((colour, i) => [i / (colours.length - 1), colour]);
}

function rowsOf(view, values) {
  const width = view.x.length;
  return view.y.map((_, row) =>
    values.slice(row * width, (row + 1) * width).map((own) => (Number.isNaN(own) ? null : own)),
  );
}

// One scale for every time, and for the estimate and its interval alike. Heads rise and fall
// together by more than they slope, so each of their maps has its own.
function scaleOf(state) {
  const { view, quantity } = state;
  const isValue = ["middle", "low", "high"].includes(quantity);
  const log = quantity === "factor" || (isValue && view.log);
  let [low, high] = extent(unpacked(view, isValue ? "middle" : quantity));
  let colours = isValue ? "Viridis" : evenly(SPREAD);
  if (isValue && log && view.sites.length) {
    // Far from any site, a map in logs may stray without bound.
    const read = extent(view.sites.flatMap((site) => site.value.filter((value) => value > 0)));
    low = Math.min(Math.max(low, read[0] / 3), high);
    high = Math.max(Math.min(high, read[1]), low);
  } else if (isValue && view.head) {
    [low, high] = extent(frameOf(state, quantity));
  } else if (quantity === "exceedance") {
    [low, high, colours] = [0, 1, "Cividis"];
  } else if (quantity === "model_error") {
    high = Math.max(high, -low);
    [low, colours] = [-high, evenly(SIGNED)];
  }
  const forward = log ? Math.log10 : (value) => value;
  const ends = [forward(low), forward(high) + (high > low ? 0 : 1)];
  return { forward, ends, colours, bar: colourBar(ends, log, quantity === "exceedance") };
}

function colourBar([low, high], log, isChance) {
  const decades = log && high - low >= 2;
  const step = decades ? Math.ceil((high - low) / 4) : roundDown((high - low) / 2.01);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high + 1e-9 * step; k++) ticks.push(k * step);
  const digits = log ? 2 : digitsFor(low, high);
  const shown = ticks.map((tick) => Number((log ? 10 ** tick : tick).toPrecision(digits)));
  return {
    orientation: "h",
    yref: "container",
    y: 0.01,
    yanchor: "bottom",
    len: 0.9,
    thickness: 12,
    tickangle: 0,
    tickvals: log ? shown.map(Math.log10) : ticks,
    ticktext: shown.map((tick) => (isChance ? `${100 * tick}%` : written(tick, digits))),
  };
}

function colouredTrace(state) {
  const { view, quantity } = state;
  const { forward, ends, colours, bar } = scaleOf(state);
  const values = frameOf(state, quantity).map(forward);
  const common = { x: view.x, y: view.y, hoverinfo: "none", meta: "field" };
  if (view.shape === "dots") {
    const scale = { colorscale: colours, cmin: ends[0], cmax: ends[1], colorbar: bar };
    const size = Math.max(Math.min(26, 450 / Math.sqrt(view.x.length)), 4);
    const blank = (x, i) => (Number.isNaN(values[i]) ? null : x);
    return {
      ...common,
      x: view.x.map(blank),
      mode: "markers",
      marker: { color: values, size, ...scale },
    };
  }
  const scale = { colorscale: colours, zmin: ends[0], zmax: ends[1], colorbar: bar };
  const opacity = DATA.backdrop?.picture ? 0.65 : 1;
  return {
    ...common,
    type: "heatmap",
    z: rowsOf(view, values),
    hoverongaps: false,
    opacity,
    ...scale,
  };
}

function contour(state, quantity, contours, line) {
  const { view } = state;
  const z = rowsOf(view, frameOf(state, quantity).map(view.log ? Math.log10 : (value) => value));
  const plain = { type: "contour", showscale: false, hoverinfo: "skip", meta: quantity };
  return { ...plain, x: view.x, y: view.y, z, line, contours: { coloring: "none", ...contours } };
}

function contours(state) {
  const { view } = state;
  if (view.head) {
    const [low, high] = extent(frameOf(state, "middle"));
    const size = roundDown((high - low || 1) / 5);
    const levels = { start: Math.floor(low / size) * size, end: high, size, showlabels: true };
    return [contour(state, "middle", levels, { color: "white", width: 1 }), flowArrows(state)];
  }
  if (view.limit === null) return [];
  const level = view.log ? Math.log10(view.limit) : view.limit;
  const once = { start: level, end: level, size: 1 };
  return [
    contour(state, "low", once, { color: "white", width: 1.6, dash: "dot" }),
    contour(state, "high", once, { color: "white", width: 1.6, dash: "dash" }),
    contour(state, "middle", once, { color: "white", width: 4 }),
    contour(state, "middle", once, { color: ORANGE, width: 2 }),
  ];
}

// How long a unit of y is on the ground, over a unit of x.
function stretchOf(view) {
  const [south, north] = extent(view.y);
  return view.degrees ? 1 / Math.max(Math.cos(((south + north) * Math.PI) / 360), 0.2) : 1;
}

// Each points down the slope of the heads.
function flowArrows(state) {
  const { x, y } = state.view;
  const heads = frameOf(state, "middle");
  const stride = Math.max(Math.round(Math.max(x.length, y.length) / ARROWS), 1);
  const stretch = stretchOf(state.view);
  const length = 0.55 * stride * (x[1] - x[0]);
  const lines = [];
  for (let row = 1; row < y.length - 1; row += stride) {
    for (let column = 1; column < x.length - 1; column += stride) {
      const i = row * x.length + column;
      const east = (heads[i - 1] - heads[i + 1]) / (x[1] - x[0]);
      const north = (heads[i - x.length] - heads[i + x.length]) / (y[1] - y[0]) / stretch;
      if (!(Math.hypot(east, north) > 0)) continue;
      const end = (turn, size) => {
        const angle = Math.atan2(north, east) + turn;
        return [x[column] + size * Math.cos(angle), y[row] + (size * Math.sin(angle)) / stretch];
      };
      const tip = end(0, length / 2);
      lines.push(
        [end(Math.PI, length / 2), tip],
        [end(0.9, length / 4), tip, end(-0.9, length / 4)],
      );
    }
  }
  return { ...linesTrace(lines, { color: "white", width: 1.6 }), meta: "flow" };
}

function linesTrace(lines, line) {
  const along = (axis) => lines.flatMap((own) => [...own.map((point) => point[axis]), null]);
  return { x: along(0), y: along(1), mode: "lines", line, hoverinfo: "skip" };
}

// The reading that went into the map of this time, or -1. In a round, it may be some days older.
export function readingShown(state, site) {
  const { when, rounds } = state.view;
  if (!when.length) return site.time.length - 1;
  if (!rounds) return site.time.lastIndexOf(when[state.time]);
  const [after, until] = rounds[state.time];
  return site.time.findLastIndex((time) => (after === null || time > after) && time <= until);
}

function sitesTrace(state) {
  const { view, range } = state;
  const inSight = ([x, y]) =>
    x >= range.x[0] && x <= range.x[1] && y >= range.y[0] && y <= range.y[1];
  const dots = view.sites.flatMap((site, number) =>
    site.places.map((place) => ({ site, number, place, reading: readingShown(state, site) })),
  );
  const few = dots.filter(({ place }) => inSight(place)).length <= MOST_NAMED;
  const symbol = ({ site, reading }) =>
    reading >= 0 && site.below[reading] ? "triangle-down" : "circle";
  const fill = ({ site, reading }) => {
    if (reading < 0) return "#999";
    const exceeds = view.limit !== null && !site.below[reading] && site.value[reading] > view.limit;
    return exceeds ? ORANGE : "white";
  };
  const said = ({ site, reading }) =>
    reading < 0
      ? "not read then"
      : `${site.below[reading] ? "<" : ""}${written(site.value[reading], 6)}`;
  return {
    meta: "sites",
    mode: "markers+text",
    x: dots.map(({ place }) => place[0]),
    y: dots.map(({ place }) => place[1]),
    customdata: dots.map(({ number }) => number),
    text: namesThatFit(state, dots, few),
    textposition: "top center",
    textfont: {
      size: 12,
      color: "black",
      shadow: "0 0 2px white, 0 0 2px white, 0 0 3px white, 0 0 3px white",
    },
    hovertext: dots.map((dot) => literal(`${dot.site.name}: ${said(dot)}`)),
    hoverinfo: "text",
    marker: {
      opacity: 1,
      symbol: dots.map(symbol),
      color: dots.map(fill),
      size: dots.map(({ number }) => (number === state.site ? 15 : few ? 10 : 6)),
      line: { color: "black", width: dots.map(({ number }) => (number === state.site ? 2.5 : 1)) },
    },
  };
}

// A name is left out where it would print over another. Zooming in brings it back.
function namesThatFit(state, dots, few) {
  const pixel = (state.range.x[1] - state.range.x[0]) / state.size[0];
  const boxes = [];
  const names = dots.map(() => "");
  const first = (i) => Number(dots[i].number === state.site);
  for (const i of [...dots.keys()].sort((a, b) => first(b) - first(a))) {
    const { site, place } = dots[i];
    if (!first(i) && (site.name.startsWith("(") || (!few && dots.length > 600))) continue;
    const name = site.name.slice(0, 24);
    const box = [place[0] / pixel, (place[1] * stretchOf(state.view)) / pixel, 4 * name.length + 2];
    const clashes = (other) =>
      Math.abs(other[0] - box[0]) < other[2] + box[2] &&
      Math.abs(other[1] - box[1]) < (few ? 15 : 40);
    if (!boxes.some(clashes)) {
      boxes.push(box);
      names[i] = literal(name);
    }
  }
  return names;
}

function scaleBar({ view, range }) {
  const perUnit = view.degrees ? KM_IN_A_DEGREE / stretchOf(view) : 1;
  const width = range.x[1] - range.x[0];
  const length = roundDown((width * perUnit) / 4);
  const x0 = range.x[0] + 0.04 * width;
  const x1 = x0 + length / perUnit;
  const text = literal(
    `${written(length)} ${view.degrees ? "km" : (view.lengthUnit ?? "")}`.trim(),
  );
  const place = { xref: "x", yref: "paper" };
  const bar = { type: "rect", x0, x1, y0: 0.03, y1: 0.042, fillcolor: "black" };
  const label = {
    x: (x0 + x1) / 2,
    y: 0.045,
    yanchor: "bottom",
    showarrow: false,
    bgcolor: "#fffc",
  };
  return {
    shapes: [{ ...place, ...bar, line: { color: "white", width: 1 } }],
    annotations: [{ ...place, ...label, text }],
  };
}

// The range about a centre that fills the frame, with as many pixels to a metre along either axis.
function fitted(state, centre, width) {
  const height = (width * state.size[1]) / state.size[0] / stretchOf(state.view);
  return {
    x: [centre[0] - width / 2, centre[0] + width / 2],
    y: [centre[1] - height / 2, centre[1] + height / 2],
  };
}

export function centreOf({ x, y }) {
  return [(x[0] + x[1]) / 2, (y[0] + y[1]) / 2];
}

function wholeRange(state) {
  const { view } = state;
  const places = view.sites.flatMap((site) => site.places);
  const [x, y] = [view.x, view.y].map((own, axis) =>
    extent([...own, ...places.map((p) => p[axis])]),
  );
  const tall = ((y[1] - y[0]) * stretchOf(view) * state.size[0]) / state.size[1];
  return fitted(state, centreOf({ x, y }), 1.1 * Math.max(x[1] - x[0], tall) || 1);
}

// By a factor, and by shares of the width and the height.
export function moved(state, factor, east = 0, north = 0) {
  const { x, y } = state.range;
  const [across, up] = centreOf(state.range);
  const centre = [across + east * (x[1] - x[0]), up + north * (y[1] - y[0])];
  return fitted(state, centre, factor * (x[1] - x[0]));
}

// What the map says at a place.
export function readAt(state, [east, north]) {
  const { view } = state;
  if (view.shape === "none") return "";
  const nearest = (gaps) => gaps.reduce((best, gap, i) => (gap < gaps[best] ? i : best), 0);
  const along = (nodes, target) => nearest(nodes.map((node) => Math.abs(node - target)));
  const index = {
    plan: () => along(view.y, north) * view.x.length + along(view.x, east),
    dots: () => nearest(view.x.map((x, i) => Math.hypot(x - east, view.y[i] - north))),
    line: () => along(view.x, east),
  }[view.shape]();
  const digits = digitsFor(...extent(view.x)) + 1;
  const place = view.shape === "line" ? [east] : [east, north];
  const said = descriptions(state)(index) || "no map";
  return `At (${place.map((own) => Number(own.toPrecision(digits))).join(", ")}): ${said}`;
}

function drawLine(target, state) {
  const { view } = state;
  const along = (quantity) => ({
    x: view.x,
    y: frameOf(state, quantity),
    mode: "lines",
    hoverinfo: "skip",
  });
  const traces = [
    { ...along(state.quantity), line: { color: BLUE }, hoverinfo: "none", meta: "field" },
  ];
  if (state.quantity === "middle") {
    const read = view.sites.map((site) => site.value[readingShown(state, site)] ?? null);
    const edge = { line: { width: 0 }, fillcolor: `${BLUE}40` };
    traces.unshift({ ...along("low"), ...edge }, { ...along("high"), ...edge, fill: "tonexty" });
    traces.push({ ...sitesTrace(state), y: read, mode: "markers" });
  }
  return plot(target, traces, {
    margin: { ...MARGIN, b: 44 },
    xaxis: { title: { text: literal(view.captions[0]) }, range: [...state.range.x] },
    yaxis: {
      type: view.log && state.quantity !== "exceedance" ? "log" : "linear",
      fixedrange: true,
    },
  });
}

export function drawMap(target, state) {
  const { view } = state;
  state.size = [
    target.clientWidth - MARGIN.l - MARGIN.r,
    target.clientHeight - MARGIN.t - MARGIN.b,
  ];
  state.range = state.range ? moved(state, 1) : wholeRange(state);
  if (view.shape === "line") return drawLine(target, state);
  const proposed = (axis) => (view.proposed ?? []).map((place) => place[axis]);
  const star = { symbol: "star", size: 15, color: "white", line: { color: "black", width: 1 } };
  const traces = [
    ...(view.shape === "none" ? [] : [colouredTrace(state)]),
    ...(view.shape === "plan" ? contours(state) : []),
    { ...linesTrace(DATA.backdrop?.lines ?? [], { color: "#222", width: 1.2 }), meta: "plan" },
    linesTrace(view.outline, { color: "#555", width: 1 }),
    {
      x: proposed(0),
      y: proposed(1),
      mode: "markers",
      marker: star,
      hovertext: "A new well would help most here",
      hoverinfo: "text",
    },
    sitesTrace(state),
  ];
  const [left, bottom, right, top] = DATA.backdrop?.bounds ?? [];
  const picture = { source: DATA.backdrop?.picture, xref: "x", yref: "y", x: left, y: top };
  const size = { sizex: right - left, sizey: top - bottom, sizing: "stretch", layer: "below" };
  const axis = (k, range) => ({
    title: { text: literal(view.captions[k]), standoff: 4 },
    range: [...range],
    showgrid: false,
    zeroline: false,
    showline: true,
    mirror: true,
    ticks: "outside",
    nticks: 5,
    tickformat: "~f",
    tickangle: k ? -90 : 0,
  });
  return plot(target, traces, {
    margin: { ...MARGIN, autoexpand: false },
    xaxis: axis(0, state.range.x),
    yaxis: axis(1, state.range.y),
    images: picture.source ? [{ ...picture, ...size }] : [],
    ...scaleBar(state),
  });
}
