// Made here, so that nothing is loaded.
const TONE = 880, CARRIER = 400, BEAT = 40; // Hz
let audio, playing = [];

// Browsers allow sound only after a click or a key.
export function allowSound() {
  audio ??= new AudioContext();
  audio.resume();
}

function voice(frequency, side, seconds) {
  const now = audio.currentTime;
  const source = new OscillatorNode(audio, { frequency });
  const volume = new GainNode(audio, { gain: 0 });
  volume.gain.setTargetAtTime(0.15, now, 0.01).setTargetAtTime(0, now + seconds - 0.05, 0.01);
  source.connect(volume).connect(new StereoPannerNode(audio, { pan: side })).connect(audio.destination);
  source.start();
  source.stop(now + seconds);
  return source;
}

// Ends what was playing. Without a kind, that is all.
export function play(kind, seconds) {
  playing.forEach((source) => source.stop());
  playing = [];
  if (kind === "tone") playing = [voice(TONE, 0, 0.2)];
  if (kind === "binaural") playing = [voice(CARRIER, -1, seconds ?? 3600), voice(CARRIER + BEAT, 1, seconds ?? 3600)];
}
