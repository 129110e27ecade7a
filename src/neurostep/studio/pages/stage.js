// The full-screen cues. Each step is reported with the time of the frame that showed it.
import { $, banner, counted, onSubmit, say, spoken } from "./dom.js";
import { TRIGGERED, cross, limbs } from "./figures.js";
import { ask, link, studioTime, tell } from "./link.js";
import { allowSound, play } from "./sounds.js";

const BEAT = 200, LATE = 200, CYCLE = 2000; // ms
const RESTING = /^(rest|resting|none|idle|baseline|relax|nothing)$/i;
const TITLES = { "Not begun.": "Ready when you are" };
let steps = [], run = null, overview, onEnd, isEnding = false;

const playback = () => link.state?.playback;
const protocol = () => overview().protocols.find((own) => own.task === playback().task);
const videoOf = (step) => `video/${playback().task}/${encodeURIComponent(step.cue)}`;
const broken = new Set();

function present(step) {
  const isMoving = ["cue", "movement"].includes(step.show) && step.cue && !RESTING.test(step.cue);
  const hasVideo = isMoving && step.show === "movement" && protocol()?.videos.includes(step.cue) && !broken.has(videoOf(step));
  const named = isMoving ? `${step.text || "Imagine"}: ${spoken(step.cue)}` : step.text;
  const isWholeSentence = step.text.split(" ").length > 2 && protocol()?.classes.length === 1;
  say($("words"), isWholeSentence ? step.text : named || (step.labelled ? "Rest" : ""));
  $("words").classList.toggle("below", Boolean(isMoving) || step.show === "cross");
  $("video").hidden = !hasVideo;
  if (hasVideo) {
    const address = ($("video").src = videoOf(step));
    $("video").onerror = () => {
      broken.add(address);
      halt(`The video for ${spoken(step.cue)} cannot be played. Resume to use the drawing.`);
    };
    $("video").play().catch(() => {}); // the next step may have paused it already
  } else $("video").pause();
  run.isDrawn = isMoving && !hasVideo;
  $("figure").replaceChildren(...(step.show === "cross" ? cross() : []));
  play(step.sound, step.seconds);
}

function animate(step, now) {
  const { decision } = link.state;
  let amount = step.show === "cue" ? 1 : (1 - Math.cos((2 * Math.PI * (now - run.began)) / CYCLE)) / 2;
  let colour;
  if (playback().is_feedback) {
    const guess = decision ? 1 / decision.classes.length : 0;
    const sure = decision?.probabilities && !decision.reason ? decision.smoothed[step.cue] : 0;
    run.amount += 0.15 * (Math.max(0, (sure - guess) / (1 - guess)) - run.amount);
    [amount, colour] = [run.amount, decision?.active === step.cue ? TRIGGERED : undefined];
  }
  $("figure").dataset.amount = amount.toFixed(2);
  $("figure").replaceChildren(...limbs(step.cue, amount, colour));
}

function frame(own, now) {
  if (run !== own) return;
  // What the last frame drew is on the screen as this one begins.
  if (run.isUnreported) tell("shown", { index: run.index, time: studioTime(now) });
  run.isUnreported = false;
  if (now >= run.ends) {
    const step = steps[++run.index];
    if (!step) return end();
    const due = now - run.ends < LATE ? run.ends : now;
    Object.assign(run, { began: now, ends: due + 1000 * (step.seconds ?? Infinity), isUnreported: true, amount: 0 });
    present(step);
  }
  if (run.isDrawn) animate(steps[run.index], now);
  if (now - run.beat > BEAT) {
    run.beat = now;
    tell("beat");
  }
  requestAnimationFrame((time) => frame(own, time));
}

function still() {
  run = null;
  play();
  $("video").pause();
}

export function halt(reason) {
  tell("halt", { reason });
  still();
}

async function end() {
  isEnding = true;
  still();
  onEnd(playback()?.is_feedback); // first, so that the next screen is ready under the stage
  await ask("finish").catch(() => {});
  isEnding = false;
  if (document.fullscreenElement) document.exitFullscreen();
}

function goOn() {
  if (run?.ends === Infinity) run.ends = 0;
}

export function showStage() {
  const own = link.lost ? null : playback();
  if (!own || own.paused) still();
  const wasOpen = !$("paused").hidden && !$("stage").hidden;
  [$("stage").hidden, $("console").inert] = [!own, Boolean(own)];
  if (!own) return;
  const isOpen = Boolean(own.paused) && !isEnding;
  [$("paused").hidden, $("scene").hidden, $("pause").hidden] = [!isOpen, isOpen, isOpen];
  say($("count"), `${own.finished} of ${counted(own.total, "trial")} done`);
  const { decision } = link.state;
  say($("hint"), !own.paused && decision?.reason === "muscle" && !decision.is_stimulated ? "Relax your jaw and face" : "");
  if (!isOpen) return;
  const isNew = own.paused in TITLES, { outputs } = overview();
  say($("why"), TITLES[own.paused] ?? own.paused);
  say($("kept"), isNew
    ? "Turn the screen to the patient. Stop, or the Esc key, pauses at once and switches any device off."
    : `${outputs.length ? "The device is off. " : ""}Finished trials are saved; one that was cut short comes again.`);
  if (!$("play").disabled) say($("play"), isNew ? "Start" : "Resume");
  $("arming").hidden = !(outputs.length && (own.is_feedback || protocol()?.stimulates));
  say($("arming").lastElementChild, `Arm the device: ${outputs.join(", ")} will move or stimulate`);
  if (!wasOpen) {
    $("paused").reset();
    banner($("refusal"), "");
    $("play").focus();
  }
}

export function setUpStage(getOverview, ended) {
  [overview, onEnd] = [getOverview, ended];
  onSubmit($("paused"), "Starting…", async ({ arm }) => {
    allowSound();
    await document.documentElement.requestFullscreen?.().catch(() => {});
    steps = await ask("steps");
    const wait = await ask("play", { arm: arm.checked });
    const own = (run = { index: playback().next - 1, ends: performance.now() + 1000 * wait, beat: 0 });
    say($("words"), wait ? "Get ready" : "");
    $("video").hidden = true;
    $("figure").replaceChildren();
    requestAnimationFrame((time) => frame(own, time));
  }, $("refusal"));
  $("end").onclick = end;
  $("pause").onclick = () => halt("Paused.");
  $("scene").onclick = goOn;
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") halt("Stopped.");
    if (run && event.key.toLowerCase() === "p") halt("Paused.");
    if (run && event.key === " ") {
      event.preventDefault();
      goOn();
    }
  }, true);
  // In full screen the browser keeps the Escape key to itself.
  document.addEventListener("fullscreenchange", () => document.fullscreenElement || halt("Stopped."));
  document.addEventListener("visibilitychange", () => document.hidden && run && halt("The page was hidden or reloaded."));
}
