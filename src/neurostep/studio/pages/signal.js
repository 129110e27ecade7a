// The live traces and the head map.
import { $, list, redraw, svg } from "./dom.js";

const ROW_MICROVOLTS = 100, LABEL = 56;
const colourOf = (state) => ({ good: "#0a6b3d", unknown: "#5b6770" })[state] ?? "#b3141c";

function head(electrodes) {
  const placed = electrodes.filter((own) => own.place);
  const radius = placed.length > 32 ? 7.5 : 10;
  const outline = { fill: "#f4f6f8", stroke: "#14212b", "stroke-width": 2 };
  const dots = placed.map(({ name, state, place: [x, y] }) =>
    svg("g", { transform: `translate(${105 * x} ${-105 * y})`, "data-state": state },
      svg("title", {}, `${name}: ${state}`),
      svg("circle", { r: radius + 2.5, fill: "none", stroke: ["good", "unknown"].includes(state) ? "none" : "#000" }),
      svg("circle", { r: radius, fill: colourOf(state) }),
      svg("text", { fill: "#fff", "font-size": 0.8 * radius, "text-anchor": "middle", y: 0.3 * radius }, name)));
  const unplaced = placed.length ? [] : [svg("text", { "text-anchor": "middle", "font-size": 11 }, "The channels' names give no places.")];
  return [svg("path", { d: "M-14-108 0-128 14-108", ...outline }), svg("circle", { r: 112, ...outline }), ...dots, ...unplaced];
}

function traces(canvas, { electrodes, traces: rows, filled }) {
  const step = Math.max(18, Math.min(140, 400 / electrodes.length));
  const [width, height] = [canvas.clientWidth, step * (electrodes.length + 1)];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "15px system-ui";
  electrodes.forEach(({ name, state }, row) => {
    const middle = step * (row + 1);
    pen.fillStyle = pen.strokeStyle = state === "good" ? "#14212b" : colourOf(state);
    pen.fillText(name, 6, middle + 5, LABEL - 10);
    pen.beginPath();
    rows[row].forEach((value, at, all) => pen.lineTo(
      LABEL + (width - LABEL) * filled * (at / all.length),
      middle - step * Math.max(-1.5, Math.min(1.5, value / ROW_MICROVOLTS))));
    pen.stroke();
  });
}

export function showSignal(look, trouble) {
  // Without samples, the last ones say nothing of now.
  const electrodes = trouble ? look.electrodes.map((own) => ({ ...own, state: "unknown" })) : look.electrodes;
  list($("advice"), trouble ? [] : look.advice);
  redraw($("head"), electrodes, () => head(electrodes));
  traces($("traces"), { ...look, electrodes });
}
