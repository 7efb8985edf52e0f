// Asks the server for the run's state, and hands it to the view that fits.

import { ArrayView } from "./array.js";
import { LinkView } from "./link.js";
import { RunView } from "./run.js";
import { SpectrumView } from "./spectrum.js";
import { byId, counted, duration, element, fixed, write } from "./text.js";

const REFRESH_MS = 200;
const VIEWS = { link: LinkView, array: ArrayView, run: RunView, spectrum: SpectrumView };
const views = {};

Bokeh.set_log_level("warn");

let shownState = "waiting";

function connection(state, text) {
  shownState = document.body.dataset.state = byId("connection").dataset.state = state;
  write(byId("connection"), text);
}

function notice(id, text) {
  byId(id).hidden = !text;
  write(byId(id), text ?? "");
}

function showFindings({ life, status, summary }) {
  const all = [life, status, summary].flatMap((message) => message?.findings ?? []);
  const lines = new Map(all.map(({ code, message }) => [message, code]));
  const key = JSON.stringify([...lines]);
  if (byId("findings").dataset.shown === key) return;
  byId("findings").dataset.shown = key;
  byId("findings").hidden = !lines.size;
  byId("findings").replaceChildren(...[...lines].map(([text, code]) => element("li", element("code", code), text)));
}

function show(state) {
  const { status, life } = state;
  const name = !status ? "waiting" : status.type in VIEWS ? status.type : "link";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== name;
  write(byId("waiting-heading"), !life ? "Waiting for a run" : state.ended ? "Nothing was measured" : "A run is starting");
  byId("waiting-help").hidden = Boolean(life);
  write(byId("dropped"), state.dropped ? `${counted(state.dropped, "message", "messages")} dropped` : "");
  write(byId("clock"), !status ? "" : status.time_s < 3600 ? fixed(status.time_s, 1, " s") : duration(status.time_s));
  notice("failure", life?.reason);
  notice("caption", state.ended ? "" : life?.caption);
  showFindings(state);
  if (status) {
    views[name] ??= new VIEWS[name]();
    views[name].update(state);
  } else {
    write(byId("title"), "");
  }
  connection(state.state, {
    waiting: "Waiting",
    live: "Live",
    silent: `No news for ${duration(Math.round(state.silent_s))}`,
    finished: "Run ended",
    failed: "Run failed",
  }[state.state]);
}

async function refresh() {
  const state = await fetch("state").then((response) => response.json()).catch(() => null);
  setTimeout(refresh, REFRESH_MS);
  if (state) show(state);
  // A run that told of its end needs no server. One that did not was cut off.
  else if (!["finished", "failed"].includes(shownState)) {
    connection("silent", "Connection lost");
    for (const button of document.querySelectorAll("button")) button.disabled = true;
  }
}

refresh();
