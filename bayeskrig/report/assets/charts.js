// Charts over time, and the check at held-out sites.

import { BLUE, DATA, extent, literal, ORANGE, plot, written } from "./values.js";

const YEAR = 31557600000; // milliseconds

function timesOf(view, times) {
  return view.dates ? times.map((time) => new Date(time).toISOString().slice(0, -1)) : times;
}

function bandTraces(view, band) {
  const x = timesOf(view, band.time);
  const interval = (i) =>
    `${written(band.low[i] ?? Number.NaN, 4)} to ${written(band.high[i] ?? Number.NaN, 4)}`;
  const text = band.middle.map((value, i) =>
    value === null ? "" : `${written(value, 4)} (${interval(i)})`,
  );
  const middle = { x, y: band.middle, text, hoverinfo: "x+text", name: "map there, with 90%" };
  if (x.length === 1) {
    const error_y = {
      array: [band.high[0] - band.middle[0]],
      arrayminus: [band.middle[0] - band.low[0]],
    };
    return [{ ...middle, mode: "markers", marker: { color: BLUE }, error_y }];
  }
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  return [
    { ...edge, y: band.low },
    { ...edge, y: band.high, fill: "tonexty", fillcolor: `${BLUE}38` },
    { ...middle, mode: "lines", line: { color: BLUE, width: 1.6 } },
  ];
}

function valueAxis(unit, log, values) {
  const [low, high] = extent(values);
  const axis = { title: { text: literal(unit), standoff: 6 }, automargin: true, fixedrange: true };
  if (!log) return { ...axis, exponentformat: "none", separatethousands: true };
  const decades = Math.log10(high / low);
  return {
    ...axis,
    type: "log",
    dtick: decades > 1.5 ? Math.ceil(decades / 6) : "D2",
    tickformat: ",~r",
  };
}

function timeAxis(view) {
  const title = { text: view.dates ? "" : "time" };
  return {
    type: view.dates ? "date" : "linear",
    title,
    nticks: 6,
    automargin: true,
    fixedrange: true,
  };
}

function trendTrace(view, site) {
  const ends = [site.time[0], site.time.at(-1)];
  const change = (time) => (site.line.rate * (time - ends[1])) / (view.dates ? YEAR : 1);
  const level = site.line.level;
  const y = ends.map((time) =>
    view.logSeries ? level * Math.exp(change(time)) : level + change(time),
  );
  const line = { color: "black", width: 1.4, dash: "dot" };
  return { x: timesOf(view, ends), y, mode: "lines", line, name: "trend", hoverinfo: "skip" };
}

export function drawSeries(target, view, site) {
  const dots = (name, chosen, marker) => {
    const rows = [...site.value.keys()].filter(chosen);
    const x = timesOf(
      view,
      rows.map((i) => site.time[i]),
    );
    const text = rows.map((i) =>
      literal(`${site.below[i] ? "<" : ""}${written(site.value[i], 8)}`),
    );
    return {
      name,
      x,
      y: rows.map((i) => site.value[i]),
      text,
      hoverinfo: "x+text",
      mode: "markers",
      marker,
    };
  };
  const traces = [
    ...(site.band ? bandTraces(view, site.band) : []),
    ...(site.line ? [trendTrace(view, site)] : []),
    dots("reading", (i) => !site.below[i], { color: "black", size: 6 }),
    dots("below this", (i) => site.below[i], {
      color: "black",
      size: 9,
      symbol: "triangle-down-open",
    }),
    dots("flagged", (i) => site.flagged.includes(i), {
      color: ORANGE,
      size: 13,
      symbol: "x-thin-open",
    }),
  ];
  const values = [...site.value, ...(view.limit === null ? [] : [view.limit])];
  if (view.limit !== null) {
    const line = { color: ORANGE, dash: "dash", width: 1.4 };
    const x = timesOf(view, extent(site.time));
    const name = view.limitName ?? "threshold";
    traces.push({ name, x, y: [view.limit, view.limit], mode: "lines", line, hoverinfo: "skip" });
  }
  const log = view.logSeries ?? view.log;
  const [low, high] = extent(values.filter((value) => value > 0));
  const yaxis = valueAxis(view.unit, log, [low / 3, high * 3]);
  if (log) yaxis.range = [Math.log10(low / 3), Math.log10(high * 3)];
  const legend = {
    orientation: "h",
    y: 1,
    yanchor: "bottom",
    itemclick: false,
    itemdoubleclick: false,
  };
  const margin = { l: 50, r: 10, t: 6, b: 30 };
  return plot(
    target,
    traces,
    { margin, xaxis: timeAxis(view), yaxis, showlegend: true, legend },
    true,
  );
}

export function drawCourses(target, view) {
  for (const old of target.querySelectorAll(".js-plotly-plot")) Plotly.purge(old);
  target.replaceChildren();
  const charts = (view.courses ?? []).map((course) => {
    const figure = target.appendChild(document.createElement("figure"));
    figure.appendChild(document.createElement("figcaption")).textContent =
      DATA.views.length > 1 ? `${course.title}: ${view.name}` : course.title;
    const chart = figure.appendChild(document.createElement("div"));
    chart.role = "img";
    chart.ariaLabel = `${course.title} over time`;
    return [chart, course];
  });
  for (const [chart, course] of charts) {
    const yaxis = valueAxis(course.unit, course.log, [...course.low, ...course.high]);
    const margin = { l: 50, r: 10, t: 6, b: 30 };
    plot(chart, bandTraces(view, course), { margin, xaxis: timeAxis(view), yaxis }, true);
  }
}

export function drawChecks(target, view) {
  const { value, q50, site, below, inside } = view.checks;
  const ends = extent([...value, ...q50].filter((own) => own > 0 || !view.log));
  const marker = {
    size: 6,
    opacity: 0.7,
    color: inside.map((own) => (own ? BLUE : ORANGE)),
    symbol: below.map((own) => (own ? "triangle-left-open" : "circle")),
  };
  const traces = [
    {
      x: ends,
      y: ends,
      mode: "lines",
      line: { color: "#777", dash: "dash", width: 1 },
      hoverinfo: "skip",
    },
    { x: value, y: q50, mode: "markers", marker, text: site.map(literal), hoverinfo: "x+y+text" },
  ];
  const xaxis = valueAxis("reading (orange if outside its interval)", view.log, ends);
  const yaxis = valueAxis("predicted from the other sites", view.log, ends);
  return plot(target, traces, { margin: { l: 50, r: 10, t: 6, b: 40 }, xaxis, yaxis }, true);
}
