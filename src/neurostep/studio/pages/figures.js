// The cross, and legs or hands as their owner sees them in a mirror: left is on the left.
import { svg } from "./dom.js";

const IDLE = "#56646f";
const CUED = "#7fd0ff";
export const TRIGGERED = "#6fe3a1";
const HAND = /hand|fist|wrist|finger|thumb|grasp|grip/, FOOT = /foot|feet|ankle|dorsi|plantar|(^|_)toe/;
const LEG = /leg|knee|(^|_)hip|^(left|right|both)?_?(flexion|extension)?$/;

const stroke = (points, colour, width) =>
  svg("polyline", {
    points: points.join(" "), fill: "none", stroke: colour,
    "stroke-width": width, "stroke-linecap": "round", "stroke-linejoin": "round",
  });

const onward = ([x, y], length, angle, side) => [x + side * length * Math.sin(angle), y + length * Math.cos(angle)];

function leg(side, amount, colour, cue) {
  let [thigh, shank] = [0.08 + 0.6 * amount, 0.08 + 0.6 * amount], toes = 1.5;
  if (/flexion/.test(cue)) [thigh, shank] = [0.08 + 0.9 * amount, 0.08 - 0.5 * amount];
  if (/extension/.test(cue)) [thigh, shank] = [0.68, -0.32 + amount];
  if (FOOT.test(cue)) [thigh, shank, toes] = [0.08, 0.08, 1.5 + (/plantar/.test(cue) ? -0.9 : 0.9) * amount];
  const hip = [side * 17, -30];
  const knee = onward(hip, 78, thigh, side);
  const ankle = onward(knee, 72, shank, side);
  return [stroke([hip, knee, ankle, onward(ankle, FOOT.test(cue) ? 34 : 20, shank + toes, side)], colour, 22)];
}

function hand(side, amount, colour) {
  const middle = side * 68;
  const fingers = [62, 76, 70, 52].map((length, place) => {
    const x = middle + side * (place - 1.5) * 19;
    return stroke([[x, 0], [x + side * (place - 1.5) * 6 * (1 - amount), -8 - length * (1 - amount)]], colour, 16);
  });
  const thumb = [[middle - side * 26, 48], [middle - side * (56 - 40 * amount), 14]];
  const palm = svg("rect", { x: middle - 37, y: -6, width: 74, height: 80, rx: 16, fill: colour });
  return [palm, stroke([[middle, 70], [middle, 115]], colour, 44), stroke(thumb, colour, 17), ...fingers];
}

export const cross = () => [stroke([[-28, 0], [28, 0]], "#fff", 7), stroke([[0, -28], [0, 28]], "#fff", 7)];

// `amount` goes from 0, at rest, to 1, the whole movement.
export function limbs(name, amount, colour = CUED) {
  const cue = name.toLowerCase();
  const isHand = HAND.test(cue);
  // A wrong limb would have the patient imagine the wrong movement.
  if (!(isHand || FOOT.test(cue) || LEG.test(cue))) return [svg("circle", { r: 30 + 80 * amount, fill: colour })];
  const sides = /left/.test(cue) ? [-1] : /both|feet/.test(cue) ? [-1, 1] : [1];
  const body = isHand ? [] : [stroke([[0, -88], [0, -42]], IDLE, 56), svg("circle", { cy: -132, r: 17, fill: IDLE })];
  const each = [-1, 1].flatMap((side) =>
    sides.includes(side) ? (isHand ? hand : leg)(side, amount, colour, cue) : (isHand ? hand : leg)(side, 0, IDLE, ""));
  return [...body, ...each];
}
