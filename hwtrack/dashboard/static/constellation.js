// The payload's symbols at a beam and at a null, on one scale.

import { BLUE, GREY, GRID, column } from "./plot.js";
import { byId, fixed, mean, write } from "./text.js";

export function drawConstellations(nodes, constellations, lately) {
  const heard = new Map(Object.entries(constellations));
  const first = (role) => nodes.find((node) => node.role === role && heard.has(node.name));
  byId("symbols").hidden = !first("beam");
  if (!first("beam")) return;
  const radius = Math.sqrt(mean(heard.get(first("beam").name).map(([i, q]) => i * i + q * q)));
  const reach = Math.max(1.5, Math.ceil(2.5 * radius) / 2 || 0);
  const evm_db = 10 * Math.log10(mean(column(lately, "evm_db").map((value) => 10 ** (value / 10))));
  const errors = mean(column(lately, "bit_error_rate"));
  const bits = errors ? `, bit errors ${errors.toExponential(0)}` : errors === 0 ? ", no bit errors" : "";
  const notes = { beam: Number.isFinite(evm_db) ? `: EVM ${fixed(evm_db, 0, " dB")}${bits}` : "", null: "" };
  for (const [role, note] of Object.entries(notes)) {
    const node = first(role), canvas = byId(`${role}-symbols`);
    canvas.parentNode.hidden = !node;
    if (!node) continue;
    draw(canvas, node.state === "out" ? [] : heard.get(node.name), reach);
    write(byId(`${role}-symbols-note`), `${node.name}, ${role}${note}`);
  }
}

function draw(canvas, points, reach) {
  const pen = canvas.getContext("2d"), half = canvas.width / 2, scale = half / reach;
  pen.reset();
  pen.translate(half, half);
  pen.fillStyle = GRID;
  pen.fillRect(-half, -1, 2 * half, 2);
  pen.fillRect(-1, -half, 2, 2 * half);
  Object.assign(pen, { strokeStyle: GREY, fillStyle: BLUE, lineWidth: 2 });
  pen.setLineDash([4, 6]);
  pen.arc(0, 0, scale, 0, 2 * Math.PI);
  pen.stroke();
  for (const [i, q] of points) pen.fillRect(i * scale - 2.5, -q * scale - 2.5, 5, 5);
}
