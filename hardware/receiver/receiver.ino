// The other end of NeuroStep's `serial:` output, for an Arduino Uno, Nano or Mega 2560.
//
// PIN is high only while the line ON keeps coming. Give it a pull-down resistor: it floats while
// the board boots. This is no medical device; a stimulator needs its own limits and its own stop.

#include <Arduino.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

const uint8_t PIN = 8;  // not 13, which the bootloader blinks
const unsigned long SILENCE = 500;       // ms without ON, after which the pin drops
const unsigned long LONGEST_ON = 31000;  // ms; NeuroStep itself never asks for more than 30 s

char line[8];
uint8_t length = 0;
bool isOn = false;
bool needsOff = true;  // after a reset or a timeout, an ON that is still coming is an old one
unsigned long heardAt, onSince;

void setPin(bool on) {
  if (on && !isOn) onSince = millis();
  isOn = on;
  digitalWrite(PIN, on);
}

void takeLine() {
  bool on = length == 2 && !memcmp(line, "ON", 2);
  bool off = length == 3 && !memcmp(line, "OFF", 3);
  needsOff = !off && (needsOff || !on);  // a garbled line counts as a fault
  setPin(on && !needsOff);
  heardAt = millis();
  if (on || off) Serial.print("ACK\n");
  length = 0;
}

void setup() {
  setPin(false);
  pinMode(PIN, OUTPUT);
  wdt_enable(WDTO_250MS);  // if this program hangs, the reset lets the pin go
  Serial.begin(115200);
  Serial.print("READY\n");
}

void loop() {
  while (Serial.available()) {
    char letter = Serial.read();
    if (letter == '\n') takeLine();
    else if (letter != '\r' && length < sizeof line) line[length++] = letter;
  }
  if (isOn && (millis() - heardAt >= SILENCE || millis() - onSince >= LONGEST_ON)) {
    setPin(false);
    needsOff = true;
  }
  wdt_reset();
  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_mode();  // until the next byte or millisecond
}
