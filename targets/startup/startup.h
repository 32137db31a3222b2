/* What the start-up code and the linker script give to the firmware, and what they need from it. */
#ifndef STARTUP_H
#define STARTUP_H

#include <stdint.h>

extern uint32_t image_start[], stack_limit[], stack_top[];
/* A block of external weights in flash, and the RAM that nothing else uses. */
extern uint32_t weights_start[], weights_end[], spare_start[], spare_end[];

int main(void);
void fault_handler(void);
void systick_handler(void);

#endif
