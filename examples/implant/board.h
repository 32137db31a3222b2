/* What the application needs of its board. board.c imitates it in QEMU. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#include "n2g.h"

typedef int16_t adc_block[N2G_STEP_FRAMES * N2G_CHANNELS];

/* Fill the two blocks in turn, for ever, as a circular DMA does. Its half and full interrupts count them. */
void adc_start(adc_block blocks[2], volatile uint32_t *filled);

/* Sleep until the count differs from `seen`. */
void sleep_while(const volatile uint32_t *count, uint32_t seen);

/* If a block of weights has arrived, copy up to `room` bytes of it and return how many. */
uint32_t radio_receive(void *target, uint32_t room);

void report(const char *what, int32_t first, int32_t second);
void power_off(int status) __attribute__((noreturn));

#endif
