// How the feedback went, and this patient's visits so far.
import { $, banner, counted, html, redraw, svg } from "./dom.js";

const MOST_VISITS = 12;
const hitShare = (visit) => (visit.trials ? visit.hits / visit.trials : null);
const SERIES = [["Hits in feedback", hitShare, "#0a6b3d", ""], ["Decoder's score", (visit) => visit.score, "#0b4f8a", "6 4"]];
const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
const text = (x, y, anchor, words, fill = "#14212b") => svg("text", { x, y, fill, "text-anchor": anchor, "font-size": 16 }, words);

function chart(visits) {
  const x = (place) => 60 + (400 * (place + 0.5)) / visits.length;
  const y = (share) => 260 - 210 * share;
  const grid = [0, 0.5, 1].flatMap((share) => [
    svg("line", { x1: 60, x2: 460, y1: y(share), y2: y(share), stroke: "#c4ccd2" }), text(54, y(share) + 5, "end", percent(share))]);
  const every = Math.ceil(visits.length / 6);
  const dates = visits.flatMap((visit, place) => (visits.length - 1 - place) % every ? [] :
    [text(x(place), 285, "middle", place === visits.length - 1 ? "today" : visit.date.slice(5))]);
  const lines = SERIES.flatMap(([name, valueOf, colour, dashes], number) => {
    const points = visits.flatMap((visit, place) => (valueOf(visit) == null ? [] : [[x(place), y(valueOf(visit))]]));
    const hollow = { fill: dashes ? "none" : colour, stroke: colour, "stroke-width": 3, r: dashes ? 10 : 5 };
    return [
      svg("polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": 3, "stroke-dasharray": dashes }),
      ...[...points, [72 + 200 * number, 16]].map(([cx, cy]) => svg("circle", { cx, cy, ...hollow })),
      text(90 + 200 * number, 22, "start", name, colour),
    ];
  });
  return [...grid, ...dates, ...lines];
}

function table(visits) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const rate = (visit) => (visit.rest_seconds ? ((60 * visit.false_triggers) / visit.rest_seconds).toFixed(1) : "–");
  return [
    row("th", ["Visit", "Score", "Hits", "False triggers a minute"]),
    ...visits.map((own) => row("td", [own.date, percent(own.score), own.trials ? `${own.hits} of ${own.trials}` : "–", rate(own)])),
  ];
}

export function showResults(visit) {
  const last = visit.feedback.at(-1), visits = visit.history.slice(-MOST_VISITS);
  banner($("tally"), last && `${counted(last.hits, "hit")} in ${counted(last.trials, "trial")}, and ${counted(last.false_triggers, "false trigger")}.`);
  banner($("tally-note"), last &&
    `The wrong limb triggered ${counted(last.wrong, "time")}. False triggers are those in ${Math.round(last.rest_seconds)} s of rest. ` +
    "A device gets neither kind: it follows only the cued movement." +
    (last.stimulations ? ` It was switched on ${counted(last.stimulations, "time")}.` : ""));
  redraw($("history"), visits, () => chart(visits));
  redraw($("visits"), visits, () => table(visits));
}
