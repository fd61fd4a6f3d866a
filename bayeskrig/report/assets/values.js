// The page's data, and how its numbers are written. The scripts are joined into one module.

export const DATA = JSON.parse(document.getElementById("data").textContent);
export const BLUE = "#0072b2";
export const ORANGE = "#d55e00";
const BLANK = 65535;

export function element(id) {
  return document.getElementById(id);
}

// Plotly reads a few tags and entities in any text, so a name must be escaped for it.
export function literal(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function written(value, digits = 3) {
  const size = Math.abs(value);
  if (size !== 0 && (size >= 1e9 || size < 1e-4)) return value.toExponential(digits - 1);
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

// Enough digits to tell the ends of an interval apart, as for a water level.
export function digitsFor(low, high) {
  const ratio = Math.max(Math.abs(low), Math.abs(high)) / (high - low);
  return Number.isFinite(ratio) ? Math.min(Math.max(Math.ceil(Math.log10(ratio)) + 2, 3), 8) : 3;
}

// All of a quantity's maps, one after another, with NaN where there is none.
export function unpacked(view, quantity) {
  if (quantity === "factor") {
    const low = unpacked(view, "low");
    return unpacked(view, "high").map((high, i) => Math.sqrt(high / low[i]));
  }
  const packed = view.maps[quantity];
  if (!packed.values) {
    const bytes = atob(packed.data);
    packed.values = Float64Array.from({ length: bytes.length / 2 }, (_, i) => {
      const code = bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1);
      const value = code === BLANK ? Number.NaN : packed.low + packed.step * code;
      return packed.log ? Math.exp(value) : value;
    });
  }
  return packed.values;
}

export function frameOf(state, quantity) {
  const { view, time, layer } = state;
  const size = view.shape === "plan" ? view.x.length * view.y.length : view.x.length;
  const start = (time * view.layers.length + layer) * size;
  return Array.from(unpacked(view, quantity).subarray(start, start + size));
}

export function withUnit(view, text) {
  return `${text} ${view.unit}`.trim();
}

export function quantitiesOf(view) {
  const limit = view.limit === null ? "" : withUnit(view, written(view.limit, 6));
  const names = {
    middle: view.median ? "Estimate (median)" : "Estimate",
    low: "Lower end of the 90% interval",
    high: "Upper end of the 90% interval",
    sd: "Uncertainty (sd)",
    factor: "Uncertainty (factor either way)",
    exceedance: `Chance of exceeding ${limit}`,
    model_error: "The model's error",
  };
  return Object.entries(names).filter(
    ([name]) => name in view.maps || (name === "factor" && view.log),
  );
}

// A sentence for each pixel of the map that is shown.
export function descriptions(state) {
  const { view } = state;
  const [middle, low, high] = ["middle", "low", "high"].map((name) => frameOf(state, name));
  const chances = view.maps.exceedance ? frameOf(state, "exceedance") : null;
  return (i) => {
    if (!Number.isFinite(middle[i])) return "";
    const digits = digitsFor(low[i], high[i]);
    const interval = `${written(low[i], digits)} to ${written(high[i], digits)}`;
    const chance = chances ? `; ${Math.round(100 * chances[i])}% chance of exceeding` : "";
    return `${withUnit(view, written(middle[i], digits))} (90%: ${interval})${chance}`;
  };
}

// The greatest of 1, 2 and 5 times a power of ten that is no more than a size.
export function roundDown(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [5, 2, 1].find((factor) => factor * power <= size * 1.000001);
}

export function extent(values) {
  let low = Number.POSITIVE_INFINITY;
  let high = Number.NEGATIVE_INFINITY;
  for (const value of values) {
    if (Number.isFinite(value)) {
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
  }
  return low <= high ? [low, high] : [0, 1];
}

export function plot(target, traces, layout, fixed = false) {
  const font = { family: "system-ui, sans-serif", size: 13, color: "#1a1a1a" };
  const style = { font, showlegend: false, hovermode: "closest", separators: ".," };
  // A chart that cannot be dragged lets a finger scroll the page.
  const dragmode = fixed ? false : "pan";
  const config = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
  return Plotly.react(target, traces, { ...style, dragmode, ...layout }, config);
}
