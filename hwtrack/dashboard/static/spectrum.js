// The view of a spectrum, which improves as it averages.

import { BLUE, GREY, ORANGE, PALE_BLUE, Plot, column, decades, stepped } from "./plot.js";
import { NONE, byId, counted, duration, element, fixed, tile, withPrefix, write } from "./text.js";

const MOST_LISTED = 12;
const LAYOUT = `
  <section class="tiles">
    <div class="card"><h2>Carrier</h2><b id="spectrum-carrier"></b><small id="spectrum-carrier-note"></small></div>
    <div class="card"><h2>Averaged</h2><b id="spectrum-averaged"></b><small id="spectrum-averaged-note"></small></div>
    <div class="card"><h2>Phase noise</h2><b id="spectrum-level"></b><small id="spectrum-level-note"></small></div>
    <div class="card"><h2>Strongest spur</h2><b id="spectrum-spur"></b><small id="spectrum-spur-note"></small></div>
  </section>
  <section class="columns">
    <div>
      <figure class="card">
        <figcaption><h2>Noise beside the carrier</h2>
          <span class="key line blue">L(f), 68 % bounds</span>
          <span class="key dashed">AM noise</span>
          <span class="key dotted" id="spectrum-floor-key">floor of the averages so far</span></figcaption>
        <div id="spectrum-plot"></div>
        <p>◆ is a spur, in dBc. ▽ is only an upper bound, and × is spoiled.</p>
      </figure>
    </div>
    <div>
      <div class="card"><h2>Spurs and other lines</h2><p id="spectrum-lines-note"></p><ul id="spectrum-lines"></ul></div>
      <div class="card grow"><h2>Findings</h2><p id="spectrum-findings-note"></p><ul id="spectrum-findings"></ul></div>
    </div>
  </section>`;
const COLUMNS = ["offset_hz", "level", "bound", "spoiled", "low", "high", "floor", "am", "spur"];

export class SpectrumView {
  constructor() {
    byId("spectrum").innerHTML = LAYOUT;
    const at = (y) => ({ x: "offset_hz", y });
    const labels = { xLabel: "Offset from the carrier (Hz)", yLabel: "dBc/Hz" };
    this.plot = new Plot("spectrum-plot", { height: 440, scale: "log", yScale: "linear", ...labels, columns: COLUMNS })
      .draw("segment", { x0: "offset_hz", x1: "offset_hz", y0: "low", y1: "high" }, { color: PALE_BLUE, line_width: 5 })
      .draw("line", at("floor"), { color: GREY, line_width: 2, line_dash: [2, 3] })
      .draw("line", at("am"), { color: ORANGE, line_width: 2, line_dash: [7, 4] })
      .draw("line", at("level"), { color: BLUE, line_width: 2 })
      .draw("scatter", at("level"), { color: BLUE, size: 2 })
      .draw("scatter", at("bound"), { marker: "inverted_triangle", line_color: BLUE, fill_color: null, size: 7 })
      .draw("scatter", at("spoiled"), { marker: "x", color: BLUE, size: 7 })
      .draw("scatter", at("spur"), { marker: "diamond", color: BLUE, size: 11 })
      .show();
  }

  update({ status }) {
    const { spectrum, lines, warnings } = status;
    const shown = `${status.source} ${status.sampled_s} ${warnings.length} ${status.ended}`;
    if (shown === this.shown) return;
    this.shown = shown;
    const isCross = spectrum.some((row) => "floor_dbc_hz" in row);
    const spurs = lines.filter((line) => line.kind === "phase");
    write(byId("title"), status.source);
    byId("spectrum-floor-key").hidden = !isCross;
    tile("spectrum-carrier", withPrefix(status.carrier_hz, "Hz", 8), isCross ? "two arms, cross-correlated" : "");
    const span = [spectrum[0], spectrum.at(-1)].map((row) => withPrefix(row?.offset_hz, "Hz", 2)).join(" to ");
    tile("spectrum-averaged", spectrum.length ? duration(status.sampled_s) : "Searching", spectrum.length ? span : "for the tone");
    const spot = nearest(spectrum, 1000);
    const mark = spot?.spoiled ? ", spoiled" : "";
    tile("spectrum-level", (spot?.upper_bound ? "< " : "") + fixed(spot?.level_dbc_hz, 1, " dBc/Hz"),
      spot ? `at ${withPrefix(spot.offset_hz, "Hz", 2)}${mark}` : "");
    tile("spectrum-spur", spurs.length ? fixed(spurs[0].level_dbc, 1, " dBc") : NONE,
      spurs.length ? `at ${withPrefix(spurs[0].offset_hz, "Hz", 4)}` : "none so far");
    this.draw(status, spurs);
    const more = lines.length > MOST_LISTED ? `The ${MOST_LISTED} strongest of ${lines.length}.` : "";
    write(byId("spectrum-lines-note"), lines.length ? more : "None so far.");
    byId("spectrum-lines").replaceChildren(...lines.slice(0, MOST_LISTED).map((line) => element("li", lineText(line))));
    write(byId("spectrum-findings-note"), warnings.length ? counted(warnings.length, "finding", "findings") : "None so far.");
    byId("spectrum-findings").replaceChildren(...warnings.map((warning) => element("li", warning)));
  }

  // The three tables follow one another in the plot's columns, each blank in the others'.
  draw({ spectrum, am }, spurs) {
    const isSound = (row) => !row.upper_bound && !row.spoiled;
    const rows = [
      ...spectrum.map((row) => ({
        offset_hz: row.offset_hz,
        floor: row.floor_dbc_hz,
        [isSound(row) ? "level" : row.spoiled ? "spoiled" : "bound"]: row.level_dbc_hz,
        ...(isSound(row) && { low: row.low_dbc_hz, high: row.high_dbc_hz }),
      })),
      ...am.map((row) => ({ offset_hz: row.offset_hz, am: isSound(row) ? row.level_dbc_hz : NaN })),
      ...spurs.map((line) => ({ offset_hz: line.offset_hz, spur: line.level_dbc })),
    ];
    const data = Object.fromEntries(COLUMNS.map((name) => [name, column(rows, name)]));
    const levels = ["level", "bound", "spoiled", "floor", "am", "spur"].flatMap((name) => data[name]);
    this.plot.update(data, decades(data.offset_hz), stepped(levels, 10));
  }
}

function nearest(rows, offset_hz) {
  const distance = (row) => Math.abs(Math.log(row.offset_hz / offset_hz));
  return rows.toSorted((a, b) => distance(a) - distance(b))[0];
}

function lineText({ kind, offset_hz, level_dbc }) {
  const isModulation = kind === "phase" || kind === "amplitude";
  const what = isModulation ? `${kind} modulation` : `${kind}, ${offset_hz > 0 ? "above" : "below"} the carrier only`;
  return `${withPrefix(Math.abs(offset_hz), "Hz", 4)}, ${fixed(level_dbc, 1, " dBc")}: ${what}`;
}
