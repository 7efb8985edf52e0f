// The view of an acquisition: the whole run, however late the page was opened.

import { BLUE, GREEN, Plot, allanPlot, column, decades, extent } from "./plot.js";
import { DEGREES, NONE, byId, counted, duration, element, fixed, longUnit, prefixFor, tile, withPrefix, write } from "./text.js";

const STATES = { searching: "Searching", measuring: "Measuring", silent: "Source silent", ended: "Ended" };
const NOTHING_YET = { time_s: [], unit: "s", phase: [], frequency: [], oadev: [], warnings: [], signal: {} };

export class RunView {
  constructor() {
    const line = (id, color) => new Plot(id, { height: 230, columns: ["t", id] })
      .draw("line", { x: "t", y: id }, { color, line_width: 2 })
      .show();
    this.phase = line("run-phase", BLUE);
    this.frequency = line("run-frequency", GREEN);
    this.allan = allanPlot("run-allan", ["tau_s", "value", "low", "high"]).show();
  }

  update({ status, overview }) {
    write(byId("title"), status.source);
    tile("run-state", STATES[status.state], `saved in ${status.folder}`);
    byId("run-state").dataset.state = status.state;
    tile("run-length", duration(status.time_s), overview?.start_utc ? `since ${overview.start_utc}` : "");
    const room = status.room_s === null ? "" : `the disk holds ${duration(status.room_s)} more`;
    tile("run-points", status.points.toLocaleString("en").replaceAll(",", " "), room);
    const cn0 = overview?.signal.cn0_dbhz;
    tile("run-level", fixed(status.level_dbfs, 1, " dBFS"), cn0 ? `C/N0 ${fixed(cn0, 1, " dB-Hz")}` : "");
    const missing = overview?.missing_s ? `${duration(overview.missing_s)} missing` : "nothing missing";
    tile("run-gaps", overview ? String(overview.gaps) : NONE, overview ? missing : "");
    const text = JSON.stringify(overview);
    if (text !== this.shown) this.showOverview(overview ?? NOTHING_YET);
    this.shown = text;
  }

  showOverview({ time_s, unit, phase, frequency, oadev, warnings, signal }) {
    const [timeUnit, seconds] = longUnit(time_s.at(-1) ?? 0);
    const t = time_s.map((value) => value / seconds);
    const draw = (plot, values, scaling) => {
      const known = values.map((value) => value ?? NaN);
      const [label, factor] = scaling(Math.max(0, ...known.filter(Number.isFinite).map(Math.abs)));
      const y = known.map((value) => value / factor);
      const [low, high] = extent(y), margin = 0.08 * (high - low) || 1;
      plot.update({ t, [plot.id]: y }, extent(t), [low - margin, high + margin], label);
      plot.figure.below[0].axis_label = `Time (${timeUnit})`;
    };
    const prefixed = (name) => (size) => {
      if (name === "rad") return ["Phase (°)", 1 / DEGREES];
      const [prefix, factor] = prefixFor(size, name);
      return [prefix + name, factor];
    };
    draw(this.phase, phase, prefixed(unit));
    draw(this.frequency, frequency, unit === "s" ? fractional : prefixed("Hz"));
    write(byId("run-frequency-note"), meanFrequency(signal));
    const data = Object.fromEntries(["tau_s", "value", "low", "high"].map((key) => [key, column(oadev, key)]));
    this.allan.update(data, decades(data.tau_s), decades(data.value));
    write(byId("run-allan-note"), oadev.length ? "" : "It needs some points, and the carrier frequency.");
    write(byId("run-findings-note"), warnings.length ? counted(warnings.length, "finding", "findings") : "None so far.");
    byId("run-findings").replaceChildren(...warnings.map((warning) => element("li", warning)));
  }
}

function fractional(size) {
  const factor = size ? 10 ** Math.floor(Math.log10(size)) : 1;
  return [`× ${factor.toExponential(0)}`, factor];
}

function meanFrequency({ frequency_hz, fractional_offset, offset_hz }) {
  if (frequency_hz) return `less its mean, ${fixed(frequency_hz, 4, " Hz")}`;
  if (fractional_offset) return `less its mean, ${fractional_offset.toExponential(4)}`;
  return offset_hz ? `less its mean, ${withPrefix(offset_hz, "Hz", 7)}` : "less its mean";
}
