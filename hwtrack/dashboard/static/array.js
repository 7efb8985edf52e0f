// The view of an array, with the controls of a simulated one.

import { drawConstellations } from "./constellation.js";
import { BLUE, EDGE, FORECAST, GREY, Plot, column, stepped, timeSpan } from "./plot.js";
import { DEGREES, NONE, byId, counted, element, fixed, mean, tile, withPrefix, write } from "./text.js";

const PERIODS_S = [0.05, 0.1, 0.25, 0.5, 1];
const TRACKERS = {
  unified: "one filter for all links",
  local: "one filter for each receiver",
  individual: "one filter for each link",
};
const SMOOTHING_S = 1, LATELY_S = 3, LABEL_PX = 64;
const GOOD_NULL_DB = -20, FAIR_NULL_DB = -10;

function ask(control) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" } };
  // A failure needs no handling: the page only ever shows what the run itself reports.
  fetch("control", { ...request, body: JSON.stringify(control) }).catch(() => {});
}

function choices(id, key, values, label) {
  return values.map((value) => {
    const button = byId(id).appendChild(element("button", label(value)));
    button.onclick = () => ask({ [key]: value });
    return [value, button];
  });
}

function powerPlot(id, color) {
  const columns = ["t", "raw", "smooth", "forecast", "ideal", "changed", "change", "bottom", "top"];
  const label = { text_color: GREY, text_font_size: "11px", text_baseline: "top", x_offset: 4 };
  return new Plot(id, { height: 232, yLabel: "dB", columns })
    .draw("segment", { x0: "changed", x1: "changed", y0: "bottom", y1: "top" }, { color: EDGE })
    .draw("text", { x: "changed", y: "top", text: "change" }, label)
    .draw("line", { x: "t", y: "ideal" }, { color: GREY, line_width: 2, line_dash: [2, 3] })
    .draw("line", { x: "t", y: "raw" }, { color, line_alpha: 0.3 })
    .draw("line", { x: "t", y: "smooth" }, { color, line_width: 2.5 })
    .draw("line", { x: "t", y: "forecast" }, FORECAST)
    .show();
}

// Power is measured once a frame, which may be less often than a status comes, so each value
// stands until the next is overdue.
function held(history, key) {
  let last = { time_s: -Infinity };
  return history.map((row) => {
    if (Number.isFinite(row[key])) last = row;
    return row.time_s - last.time_s <= 1.5 * row.update_period_s ? last[key] : NaN;
  });
}

// Means of power, not of decibels, about each time.
function smoothed(t, decibels) {
  const powers = decibels.map((value) => 10 ** (value / 10));
  let first = 0, last = 0;
  return t.map((time, k) => {
    while (t[first] < time - SMOOTHING_S / 2) first += 1;
    while (t[last] <= time + SMOOTHING_S / 2) last += 1;
    return Number.isFinite(powers[k]) ? 10 * Math.log10(mean(powers.slice(first, last))) : NaN;
  });
}

// What changed at each time, or "". A change that follows another closely gets a line but no words.
function changes(history, room_s) {
  let labelled_s = -Infinity;
  return history.map((now, k) => {
    const before = history[k - 1] ?? now;
    const [words] = [
      ...(now.update_period_s === before.update_period_s ? [] : [withPrefix(now.update_period_s, "s")]),
      ...(now.tracker === before.tracker ? [] : [now.tracker]),
      ...now.out.filter((name) => !before.out.includes(name)).map((name) => `${name} out`),
      ...before.out.filter((name) => !now.out.includes(name)).map((name) => `${name} in`),
    ];
    if (!words) return "";
    if (now.time_s < labelled_s + room_s) return " ";
    labelled_s = now.time_s;
    return words;
  });
}

export class ArrayView {
  constructor() {
    this.beam = powerPlot("beam-plot", BLUE);
    this.null = powerPlot("null-plot", BLUE);
    this.periods = choices("period-choice", "update_period_s", PERIODS_S, (s) => withPrefix(s, "s"));
    this.trackers = choices("tracker-choice", "tracker", Object.keys(TRACKERS), String);
  }

  update({ status, history, life, controllable, constellations }) {
    write(byId("title"), status.title);
    const beam_db = this.showPower("beam", history, 1), null_db = this.showPower("null", history, 5);
    byId("beam").dataset.grade = beam_db > 0 ? "" : "poor";
    // Silence at the null is no merit if the beam is silent too.
    byId("null").dataset.grade = !(beam_db > 0 && null_db <= FAIR_NULL_DB) ? "poor"
      : null_db <= GOOD_NULL_DB ? "good" : "fair";
    const lately = history.filter((row) => row.time_s > status.time_s - LATELY_S);
    const all_db = 10 * Math.log10(mean(column(lately, "null_all_db").map((value) => 10 ** (value / 10))));
    if (Number.isFinite(all_db)) byId("null-note").append(`; with soundings ${fixed(all_db, 1, " dB", true)}`);
    const share = mean(column(lately, "on_air"));
    tile("on-air", fixed(100 * share, 0, " %"), `of the last ${LATELY_S} s; the rest sounds or is muted`);
    drawConstellations(status.nodes, constellations, lately);
    const locked = status.links.filter((link) => link.state === "locked").length;
    const senders = status.nodes.filter((node) => node.role === "transmitter");
    const active = senders.filter((node) => node.state === "active").length;
    tile("locked", `${locked} of ${status.links.length}`,
      `${active} of ${counted(senders.length, "transmitter", "transmitters")} sending`);
    tile("period", withPrefix(status.update_period_s, "s"), `${status.tracker}: ${TRACKERS[status.tracker]}`);

    byId("controls").hidden = !status.controllable;
    for (const [period_s, button] of this.periods) {
      button.setAttribute("aria-pressed", Math.abs(period_s / status.update_period_s - 1) < 0.1);
    }
    for (const [kind, button] of this.trackers) button.setAttribute("aria-pressed", kind === status.tracker);
    for (const [, button] of [...this.periods, ...this.trackers]) button.disabled = !controllable;
    this.showLinks(status, senders, controllable, status.controllable ? life?.nodes_out : undefined);
  }

  showPower(name, history, step) {
    const t = column(history, "time_s"), raw = held(history, `${name}_db`);
    const [smooth, forecast, ideal] = [name, `forecast_${name}`, `ideal_${name}`]
      .map((key) => smoothed(t, held(history, `${key}_db`)));
    const [bottom, top] = stepped([0, ...smooth, ...forecast, ...ideal], step, 0.5);
    const [start, end] = timeSpan(t, 15), change = changes(history, (LABEL_PX / byId(`${name}-plot`).clientWidth) * (end - start));
    this[name].update({
      t, raw, smooth, forecast, ideal, change,
      changed: t.map((time, k) => (change[k] ? time : NaN)),
      bottom: t.map(() => bottom),
      top: t.map(() => top),
    }, [start, end], [bottom, top]);
    const decibels = (values) => fixed(values.at(-1), 1, " dB", true);
    const notes = [["forecast", forecast], ["ideal", ideal]]
      .filter(([, values]) => Number.isFinite(values.at(-1)))
      .map(([label, values]) => `${label} ${decibels(values)}`.replaceAll(" ", "\u00a0"));
    tile(name, decibels(smooth), notes.join(", "));
    return smooth.at(-1);
  }

  // The array takes some updates to miss a node, but knows at once which were `switchedOff`.
  showLinks({ nodes, links, master }, senders, controllable, switchedOff) {
    const names = JSON.stringify(nodes.map((node) => [node.name, node.role]));
    if (names !== this.names) this.buildTable(senders, nodes.filter((node) => !senders.includes(node)));
    this.names = names;
    for (const node of nodes) {
      const button = this.buttons.get(node.name);
      const role = node.role === "transmitter" ? "sending" : node.role;
      const state = !switchedOff ? node.state : switchedOff.includes(node.name) ? "out"
        : node.state === "out" ? "joining" : node.state;
      write(button.lastChild, (state === "active" ? role : state) + (node.name === master ? ", master" : ""));
      button.dataset.state = state;
      button.disabled = !controllable;
    }
    for (const link of links) {
      const cell = this.cells.get(link.transmitter)?.get(link.receiver);
      if (!cell) continue;
      cell.dataset.state = link.state;
      cell.title = link.frequency_hz === null ? link.state
        : `${link.state}, ${fixed(link.frequency_hz, 2, " Hz", true)}`;
      write(cell, link.state === "locked" ? describeError(link) : link.state);
    }
  }

  // The table is kept from one update to the next, or a click could land on a button just replaced.
  buildTable(senders, receivers) {
    this.buttons = new Map();
    this.cells = new Map();
    const heading = ({ name }) => {
      const button = element("button", name, element("small"));
      button.onclick = () => ask(button.dataset.state === "out" ? { node_in: name } : { node_out: name });
      this.buttons.set(name, button);
      return element("th", button);
    };
    const rows = senders.map((sender) => {
      const cells = new Map(receivers.map(({ name }) => [name, element("td", NONE)]));
      this.cells.set(sender.name, cells);
      return element("tr", heading(sender), ...cells.values());
    });
    const top = element("tr", element("th"), ...receivers.map(heading));
    byId("array").classList.toggle("large", receivers.length > 3);
    byId("links").replaceChildren(element("thead", top), element("tbody", ...rows));
  }
}

function describeError({ error_rad, sd_rad }) {
  if (error_rad === null || sd_rad === null) return "locked";
  const digits = sd_rad * DEGREES < 3 ? 1 : 0;
  return `${fixed(error_rad * DEGREES, digits, "°", true)} ± ${fixed(sd_rad * DEGREES, digits, "°")}`;
}
