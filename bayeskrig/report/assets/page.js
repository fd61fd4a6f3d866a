// The controls, and what is drawn again when each changes.

import { drawChecks, drawCourses, drawSeries } from "./charts.js";
import { centreOf, drawMap, moved, readAt, readingShown } from "./map.js";
import { offerDownloads } from "./tables.js";
import { DATA, element, quantitiesOf, withUnit, written } from "./values.js";

const KEYS = {
  ArrowLeft: [1, -0.1, 0],
  ArrowRight: [1, 0.1, 0],
  ArrowUp: [1, 0, 0.1],
  ArrowDown: [1, 0, -0.1],
  "+": [0.6],
  "=": [0.6],
  "-": [1 / 0.6],
};
const map = element("map");
const shown = { view: null, quantity: "middle", time: 0, layer: 0, site: 0, range: null };
let player = null;

function fill(id, options, chosen) {
  const select = element(id);
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  select.value = chosen;
  select.parentElement.hidden = options.length < 2;
}

function keyOf(view) {
  const sentences = [];
  if (view.sites.length && view.shape !== "line") {
    sentences.push(
      "Choose a site to see its readings. A triangle is a non-detect, and grey was not read then.",
    );
  }
  if (view.shape === "plan" && view.head) {
    sentences.push("Arrows point down the slope of the heads.");
  } else if (view.shape === "plan" && view.limit !== null) {
    const limit = `${view.limitName ?? "threshold"}, ${withUnit(view, written(view.limit, 6))}`;
    sentences.push(
      `The orange line is the ${limit}, and orange sites read above it.`,
      "The true line most likely lies between the white dots and the white dashes.",
    );
  }
  if (view.proposed?.length) sentences.push("The star is where a new well would help most.");
  return sentences.join(" ");
}

function showMap() {
  const { view, time, layer } = shown;
  const quantity = Object.fromEntries(quantitiesOf(view))[shown.quantity];
  const hasUnit = view.unit && ["middle", "low", "high", "sd"].includes(shown.quantity);
  const what = quantity ? quantity + (hasUnit ? ` in ${view.unit}` : "") : "No map";
  const name = DATA.views.length > 1 ? view.name : "";
  element("caption").textContent = [name, what, view.layers[layer], view.times[time]]
    .filter(Boolean)
    .join(" · ");
  element("when").textContent = view.times[time];
  element("time").ariaValueText = view.times[time];
  return drawMap(map, shown);
}

function showSite() {
  const site = shown.view.sites[shown.site];
  element("well").hidden = !site;
  if (!site) return;
  element("site").value = shown.site;
  element("site-name").textContent = site.name;
  element("site-note").textContent = site.note ?? "";
  drawSeries(element("series"), shown.view, site);
}

// Of those in the map that the page opens on.
function highestSite(view) {
  const last = view.sites.map((site) => {
    const reading = readingShown({ view, time: view.opening }, site);
    return reading < 0 || site.below[reading] ? -Infinity : site.value[reading];
  });
  return Math.max(last.indexOf(Math.max(...last)), 0);
}

function showView(number, siteName = shown.view?.sites[shown.site]?.name) {
  const view = DATA.views[number];
  if (view !== shown.view) {
    const quantities = quantitiesOf(view);
    const sameGround =
      String(view.outline) === String(shown.view?.outline) && view.x[0] === shown.view?.x[0];
    if (!quantities.some(([name]) => name === shown.quantity)) shown.quantity = "middle";
    shown.range = sameGround && view.x.length ? shown.range : null;
    Object.assign(shown, { view, time: view.opening, layer: Math.floor(view.layers.length / 2) });
    fill("quantity", quantities, shown.quantity);
    fill("layer", [...view.layers.entries()], shown.layer);
    fill(
      "site",
      view.sites.map((site, i) => [i, site.name]),
      0,
    );
    element("view").selectedIndex = number;
    element("time").max = view.times.length - 1;
    element("time").value = shown.time;
    element("clock").hidden = view.times.length < 2;
    element("key").textContent = keyOf(view);
    element("readout").textContent = "";
    element("over-time").hidden = !view.courses?.length;
    element("validation").hidden = !view.checks;
    element("check").textContent = [DATA.views.length > 1 && `${view.name}:`, view.check]
      .filter(Boolean)
      .join(" ");
    drawCourses(element("courses"), view);
    if (view.checks) drawChecks(element("checks"), view);
  }
  const named = view.sites.findIndex((site) => site.name === siteName);
  shown.site = named < 0 ? highestSite(view) : named;
  showSite();
  return showMap();
}

function look(range) {
  shown.range = range;
  showMap();
}

function listenToTheMap() {
  const onField = ({ points: [point] }) => {
    element("readout").textContent = readAt(shown, [point.x, point.y]);
  };
  map.on("plotly_hover", onField);
  map.on("plotly_click", (event) => {
    onField(event);
    const point = event.points.find((own) => own.data.meta === "sites");
    if (point) showView(DATA.views.indexOf(shown.view), shown.view.sites[point.customdata].name);
  });
  map.on("plotly_relayout", (change) => {
    const y = shown.view.shape === "line" ? shown.range.y : map.layout.yaxis.range;
    if ("xaxis.range[0]" in change || "yaxis.range[0]" in change)
      look({ x: map.layout.xaxis.range, y });
  });
  map.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || !(event.key in KEYS || event.key === "0")) return;
    event.preventDefault();
    look(event.key === "0" ? null : moved(shown, ...KEYS[event.key]));
    element("readout").textContent = readAt(shown, centreOf(shown.range));
  });
  // Until the map has been clicked, the wheel scrolls the page.
  map.addEventListener("pointerdown", () => map.focus({ preventScroll: true }));
  map.addEventListener("wheel", (event) => {
    if (document.activeElement !== map && !event.ctrlKey) return;
    event.preventDefault();
    look(moved(shown, event.deltaY > 0 ? 1.2 : 1 / 1.2));
  });
  new ResizeObserver(showMap).observe(map);
}

function listenToTheControls() {
  const on = (id, kind, action) =>
    element(id).addEventListener(kind, ({ target }) => action(target));
  const setting = (name, read) => (control) => {
    shown[name] = read(control.value);
    element("readout").textContent = "";
    showMap();
  };
  on("view", "change", (select) => showView(select.selectedIndex));
  on("quantity", "change", setting("quantity", String));
  on("layer", "change", setting("layer", Number));
  on("time", "input", setting("time", Number));
  on("site", "change", (select) =>
    showView(DATA.views.indexOf(shown.view), shown.view.sites[select.value].name),
  );
  on("zoom-in", "click", () => look(moved(shown, 0.6)));
  on("zoom-out", "click", () => look(moved(shown, 1 / 0.6)));
  on("zoom-all", "click", () => look(null));
  on("play", "click", (button) => {
    const advance = () => {
      element("time").value = (shown.time + 1) % shown.view.times.length;
      setting("time", Number)(element("time"));
    };
    clearInterval(player);
    player = player ? null : setInterval(advance, 500);
    button.textContent = player ? "Pause" : "Play";
  });
  for (const button of document.querySelectorAll("button[data-view]")) {
    button.addEventListener("click", () => {
      showView(Number(button.dataset.view), button.dataset.site);
      const beside = element("well").offsetTop === element("well").previousElementSibling.offsetTop;
      element(button.dataset.site && !beside ? "well" : "explore").scrollIntoView();
      map.focus({ preventScroll: true });
    });
  }
  // Paper is narrower than a screen, and a browser does not wait for a chart to notice.
  matchMedia("print").addEventListener("change", () => {
    for (const chart of document.querySelectorAll(".js-plotly-plot")) {
      if (chart.clientWidth) Plotly.relayout(chart, { autosize: true });
    }
    showMap();
  });
}

offerDownloads();
await showView(0);
listenToTheMap();
listenToTheControls();
document.body.dataset.ready = "true";
