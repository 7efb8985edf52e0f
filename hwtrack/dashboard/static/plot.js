// Plots with the page's look, on BokehJS.

import { byId } from "./text.js";

// The style sheet holds the colours, for a light theme and a dark one.
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const [BLUE, ORANGE, GREEN, RED, PALE_BLUE, GREY, EDGE, GRID] =
  ["blue", "orange", "green", "red", "pale-blue", "soft", "edge", "grid"].map(colour);
export const FORECAST = { color: ORANGE, line_width: 2, line_dash: [7, 4] };

export class Plot {
  constructor(id, { height, xLabel = "Time (s)", yLabel = "", scale = "linear", yScale = scale, columns }) {
    this.id = id;
    this.source = new Bokeh.ColumnDataSource({
      data: Object.fromEntries(columns.map((name) => [name, []])),
    });
    this.figure = Bokeh.Plotting.figure({
      height, sizing_mode: "stretch_width", tools: [], toolbar_location: null,
      x_axis_type: scale, y_axis_type: yScale, x_axis_label: xLabel, y_axis_label: yLabel,
      x_range: [1, 10], y_range: [1, 10], outline_line_color: null, min_border_left: 66,
      min_border_right: 14, min_border_top: 8, background_fill_color: null, border_fill_color: null,
    });
    for (const axis of [...this.figure.below, ...this.figure.left]) {
      axis.setv({
        axis_line_color: EDGE, major_tick_line_color: EDGE, minor_tick_line_color: null,
        major_label_text_color: GREY, major_label_text_font_size: "12px",
        axis_label_text_color: GREY, axis_label_text_font_style: "normal",
      });
    }
    for (const grid of this.figure.center) grid.grid_line_color = GRID;
  }

  // `fields` maps the glyph's coordinates to columns.
  draw(glyph, fields, style) {
    const named = Object.entries(fields).map(([key, field]) => [key, { field }]);
    this.figure[glyph]({ ...Object.fromEntries(named), source: this.source, ...style });
    return this;
  }

  show() {
    Bokeh.Plotting.show(this.figure, byId(this.id));
    return this;
  }

  update(data, xSpan, ySpan, yLabel) {
    this.source.data = data;
    for (const [range, [start, end]] of [[this.figure.x_range, xSpan], [this.figure.y_range, ySpan]]) {
      if (start < end) range.setv({ start, end });
    }
    if (yLabel) this.figure.left[0].axis_label = yLabel;
  }
}

export function allanPlot(id, columns) {
  const labels = { xLabel: "Averaging time (s)", yLabel: "Overlapping Allan deviation" };
  return new Plot(id, { height: 330, scale: "log", ...labels, columns })
    .draw("segment", { x0: "tau_s", x1: "tau_s", y0: "low", y1: "high" }, { color: BLUE })
    .draw("scatter", { x: "tau_s", y: "value" }, { color: BLUE, size: 6 });
}

export const column = (rows, key) => rows.map((row) => row[key] ?? NaN);

export function extent(values) {
  const known = values.filter(Number.isFinite);
  return [Math.min(...known), Math.max(...known)];
}

// The values' extent, widened to whole steps so that the axis seldom moves.
export function stepped(values, step, margin = 0.1) {
  const [low, high] = extent(values);
  return [step * Math.floor(low / step - margin), step * Math.ceil(high / step + margin)];
}

// Under two decades, a logarithmic axis gets crowded linear labels.
export function decades(values) {
  const [low, high] = stepped(values.map(Math.log10), 0.25);
  const margin = Math.max(0, 2.05 - (high - low)) / 2;
  return [10 ** (low - margin), 10 ** (high + margin)];
}

// The rows, with `filler` at both ends of each gap in time, so that nothing is drawn across it.
export function withGaps(rows, filler) {
  const steps = rows.slice(1).map((row, k) => row.time_s - rows[k].time_s);
  const usual = steps.toSorted((a, b) => a - b)[steps.length >> 1];
  return rows.flatMap((row, k) => (steps[k] > 3 * usual
    ? [row, { ...filler, time_s: row.time_s }, { ...filler, time_s: rows[k + 1].time_s }]
    : [row]));
}

export function timeSpan(times, shortest) {
  const [start, end] = extent(times);
  return [start, Math.max(end, start + shortest)];
}
