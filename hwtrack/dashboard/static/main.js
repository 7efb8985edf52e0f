// Asks the server for the run's state, and hands it to the view that fits.

import { ArrayView } from "./array.js";
import { LinkView } from "./link.js";
import { RunView } from "./run.js";
import { byId, counted, fixed, write } from "./text.js";

const REFRESH_MS = 200;
const SILENT_AFTER_S = 3;
const VIEWS = { link: LinkView, array: ArrayView, run: RunView };
const views = {};

Bokeh.set_log_level("warn");

function connection(state, text) {
  byId("connection").dataset.state = state;
  write(byId("connection"), text);
}

function show(state) {
  const { status, silent_s } = state;
  const name = !status ? "waiting" : status.type in VIEWS ? status.type : "link";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== name;
  write(byId("dropped"), state.dropped ? `${counted(state.dropped, "message", "messages")} dropped` : "");
  if (!status) return connection("waiting", "Waiting");

  if (state.ended) connection("ended", "Run ended");
  else if (silent_s > SILENT_AFTER_S) connection("silent", `No news for ${Math.round(silent_s)} s`);
  else connection("live", "Live");
  write(byId("clock"), fixed(status.time_s, 1, " s"));
  views[name] ??= new VIEWS[name]();
  views[name].update(state);
}

async function refresh() {
  const state = await fetch("state").then((response) => response.json()).catch(() => null);
  setTimeout(refresh, REFRESH_MS);
  if (state) show(state);
  else connection("ended", "Stopped");
}

refresh();
