// An Arduino in simavr, no quicker than real time: board CHIP PORT BIT TERMINAL SKETCH [BOOTLOADER]
// Its serial port is the file descriptor TERMINAL. Each change of the pin is a line on stdout:
// the level, the board's seconds, and those since it last got a byte.

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

static avr_t *avr;
static int terminal, level;
static double heard_at;

static double seconds(void) { return (double)avr->cycle / avr->frequency; }

static double clock_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  char letter = value;
  if (write(terminal, &letter, 1) < 0) return;  // nobody has the port open
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *unused) {
  if ((value & 1) == level) return;
  printf("pin %d %.3f %.3f\n", level = value & 1, seconds(), seconds() - heard_at);
  fflush(stdout);
}

static void no_wait(avr_t *avr, avr_cycle_count_t cycles) {}

static uint32_t load(const char *file) {
  uint32_t size, start;
  uint8_t *code = read_ihex_file(file, &size, &start);
  if (!code) exit(1);
  memcpy(avr->flash + start, code, size);
  return start;
}

int main(int count, char **words) {
  avr = avr_make_mcu_by_name(words[1]);
  avr_init(avr);
  avr->frequency = 16000000, avr->sleep = no_wait, avr->codeend = avr->flashend;
  terminal = atoi(words[4]);
  load(words[5]);
  if (count > 6) avr->pc = avr->reset_pc = load(words[6]);
  uint32_t flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_t *serial = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
  avr_irq_t *pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(words[2][0]), atoi(words[3]));
  avr_irq_register_notify(serial + UART_IRQ_OUTPUT, on_byte, NULL);
  avr_irq_register_notify(pin, on_pin, NULL);
  for (double start = clock_seconds();;) {
    struct pollfd waiting = {terminal, POLLIN};
    unsigned char letter;
    if (poll(&waiting, 1, 0) > 0 && read(terminal, &letter, 1) == 1) {
      avr_raise_irq(serial + UART_IRQ_INPUT, letter);
      heard_at = seconds();
    }
    for (double end = seconds() + 0.001; seconds() < end;)
      if (avr_run(avr) >= cpu_Done) return 1;
    double ahead = seconds() - (clock_seconds() - start);
    if (ahead > 0) usleep(ahead * 1e6);
    else start -= ahead;  // time that was lost is not made up
  }
}
