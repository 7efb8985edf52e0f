// The view of one tracked link.

import {
  BLUE, FORECAST, GREEN, PALE_BLUE, Plot, RED, allanPlot, column, decades, extent, stepped, timeSpan, withGaps,
} from "./plot.js";
import { DEGREES, NONE, byId, counted, duration, element, fixed, prefixFor, tile, withPrefix, write } from "./text.js";

const STATES = {
  searching: ["Searching", "for the tone"],
  calibrating: ["Calibrating", "learning the link's noise"],
  acquiring: ["Acquiring", "not yet locked"],
  locked: ["Locked"],
  lost: ["Lost"],
};

export class LinkView {
  constructor() {
    this.errors = new Plot("error-plot", { height: 230, columns: ["t", "inside", "outside", "low", "high"] })
      .draw("varea", { x: "t", y1: "low", y2: "high" }, { fill_color: PALE_BLUE })
      .draw("scatter", { x: "t", y: "inside" }, { color: BLUE, size: 3 })
      .draw("scatter", { x: "t", y: "outside" }, { color: RED, size: 3 })
      .show();
    this.frequency = new Plot("frequency-plot", { height: 150, columns: ["t", "y"] })
      .draw("line", { x: "t", y: "y" }, { color: BLUE, line_width: 2 })
      .show();
    this.level = new Plot("level-plot", { height: 115, yLabel: "dBFS", columns: ["t", "y"] })
      .draw("line", { x: "t", y: "y" }, { color: GREEN, line_width: 2 })
      .show();
    this.level.figure.left[0].ticker.desired_num_ticks = 3;
    this.allan = allanPlot("allan-plot", ["tau_s", "value", "low", "high", "fitted"])
      .draw("line", { x: "tau_s", y: "fitted" }, { ...FORECAST, level: "underlay" })
      .show();
  }

  update(state) {
    write(byId("title"), state.status.source);
    showHealth(state.status);
    this.showErrors(state);
    this.showHistory(withGaps(state.history, {}));
    const { summary, stability } = state;
    const final = summary?.fit && { oadev: summary.stability.oadev, fit: summary.fit };
    this.showStability(final ? { ...final, refitted: summary.fit.method !== "profile" } : stability);
    this.showNews(state);
  }

  showNews({ page, news, news_counts, summary }) {
    const counts = Object.entries({ ...news_counts, ...summary?.events });
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    if (this.newsShown === `${page} ${total}`) return;
    this.newsShown = `${page} ${total}`;
    const kinds = counts.map(([kind, count]) => counted(count, kind, kind.replace(/(?= of )|$/, "s")));
    const listed = news.length < total ? ` The last ${news.length} are listed.` : "";
    write(byId("news-total"), total ? `In all: ${kinds.join(", ")}.${listed}` : "None.");
    byId("news").replaceChildren(...news.toReversed().map(newsLine));
  }

  showErrors({ errors, squares, summary, error_unit, update_period_s }) {
    const known = errors.filter((row) => row.error !== null && row.band95 !== null);
    const rows = withGaps(known, { band95: 0 });
    const [t, error, band] = ["time_s", "error", "band95"].map((key) => column(rows, key));
    const usual = band.toSorted((a, b) => a - b)[Math.floor(0.9 * band.length)] ?? 1;
    const [prefix, factor] = error_unit === "s" ? prefixFor(usual, "s") : ["", 1 / DEGREES];
    const unit = error_unit === "s" ? ` ${prefix}s` : "°";
    const inside = error.map((value, k) => Math.abs(value) <= band[k]);
    const whole = summary?.tracking.find((row) => row.update_period_s === update_period_s);
    const final = (name) => (error_unit === "s" ? whole[`${name}_s`] / factor : whole[`${name}_deg`]);
    const size = (value) => `${Number(value.toPrecision(3))}${unit}`;
    const ahead = `${duration(update_period_s)} ahead`;
    if (whole) {
      tile("error", `${size(final("measured_rms"))} RMS`,
        `${ahead}, whole run; the model foresaw ${size(final("unadapted_rms"))}`);
    } else if (squares.count) {
      tile("error", `${size(Math.sqrt(squares.total / squares.count) / factor)} RMS`,
        `${ahead}, all since ${fixed(squares.since_s, 1, " s")}`);
    } else {
      tile("error", NONE, "");
    }
    const reach = 2 ** (Math.ceil(2 * Math.log2(1.8 * usual / factor)) / 2);
    // An error beyond the plot is drawn at its edge.
    const shown = error.map((value) => Math.max(-0.98 * reach, Math.min(0.98 * reach, value / factor)));
    this.errors.update({
      t,
      inside: shown.map((value, k) => (inside[k] ? value : NaN)),
      outside: shown.map((value, k) => (inside[k] ? NaN : value)),
      low: band.map((value) => -value / factor),
      high: band.map((value) => value / factor),
    }, timeSpan(t, 5), [-reach, reach], `Error (${unit.trim()})`);
  }

  showHistory(history) {
    const t = column(history, "time_s"), span = timeSpan(t, 10);
    const fractional = history.some((row) => Number.isFinite(row.fractional_offset));
    const offsets = column(history, fractional ? "fractional_offset" : "offset_hz");
    const [low, high] = extent(offsets);
    if (low <= high) {
      // The changes are far smaller than the offset, so they are drawn about a round value.
      const step = 10 ** Math.ceil(Math.log10(high - low || 1));
      const centre = Number((step * Math.round((low + high) / 2 / step)).toPrecision(12));
      const [prefix, factor] = fractional ? ["", step / 100] : prefixFor(step / 10, "Hz");
      const y = offsets.map((value) => (value - centre) / factor);
      const unit = fractional ? `× ${factor.toExponential(0)}` : `${prefix}Hz`;
      this.frequency.update({ t, y }, span, stepped(y, step / factor / 20), unit);
      write(byId("frequency-note"), centre ? `offset, less ${centre}${fractional ? "" : " Hz"}` : "offset");
    } else {
      this.frequency.update({ t: [], y: [] }, span, [-1, 1], "Hz");
    }
    const levels = column(history, "level_dbfs");
    byId("level-card").hidden = !levels.some(Number.isFinite);
    this.level.update({ t, y: levels }, span, stepped(levels, 5));
  }

  showStability(stability) {
    // The last fit may have the time of the one before.
    if (this.shown === JSON.stringify(stability)) return;
    this.shown = JSON.stringify(stability);
    const keys = ["tau_s", "value", "low", "high", "fitted"];
    const data = Object.fromEntries(keys.map((key) => [key, column(stability?.oadev ?? [], key)]));
    this.allan.update(data, decades(data.tau_s), decades([...data.value, ...data.fitted]));
    write(byId("fit-key"), stability?.refitted === false ? "profile" : "fit");
    write(byId("fit"), stability ? describeFit(stability.fit)
      : "It appears after the first seconds, if the carrier frequency is known.");
  }
}

function showHealth(health) {
  const losses = health.losses ? `lost ${counted(health.losses, "time", "times")}` : "never lost";
  const [name, note = losses] = STATES[health.state];
  tile("lock", name, note);
  byId("lock").dataset.state = health.state;
  if (health.fractional_offset === null) {
    const digits = Math.abs(health.offset_hz) < 10 ? 5 : 2;
    const origin = health.centre_hz ? withPrefix(health.centre_hz, "Hz", 10) : "the receiver's centre";
    tile("offset", fixed(health.offset_hz, digits, " Hz", true), `from ${origin}`);
  } else {
    const origin = health.nominal_hz ? withPrefix(health.nominal_hz, "Hz", 10) : "the log's reference";
    tile("offset", health.fractional_offset.toExponential(2), `fractional, from ${origin}`);
  }
  tile("level", fixed(health.level_dbfs, 1, " dBFS"), "of the tone");
  const missing = health.missing_s ? `${withPrefix(health.missing_s, "s")} missing` : "nothing missing";
  tile("gaps", String(health.gaps), missing);
}

function describeFit(fit) {
  const term = (name, { value, low, high }, unit) =>
    `${name} ${low ? `= ${value.toExponential(2)}` : `< ${high.toExponential(1)}`} ${unit}`;
  const angle = ({ value, low, high }) =>
    `r ${low ? "=" : "<"} (${Number((Math.sqrt(low ? value : high) * DEGREES).toPrecision(3))}°)²`;
  const r = fit.r_rad2 ? angle(fit.r_rad2) : term("r", fit.r_s2, "s²");
  const terms = [r, term("q1", fit.q1_s, "s"), term("q2", fit.q2_hz, "Hz")].join(",  ");
  return fit.adequate ? terms : `${terms}. Three terms do not describe this link fully.`;
}

function newsLine(news) {
  const size = () => (news.unit === "rad" ? `${Number((news.size * DEGREES).toPrecision(3))}°`
    : news.unit === "s/s" ? news.size.toExponential(2) : withPrefix(news.size, news.unit));
  const text = news.type === "event" ? `${news.kind} of ${size().replace(/^-/, "−")}`
    : news.cause ? `lost lock: ${news.cause}` : news.state;
  return element("li", element("span", fixed(news.time_s, 2, " s")), text);
}
