/* The shape of an application. Add your part's start-up code, linker script and ADC driver. */
#include <stdbool.h>

#include "n2g.h"

/* The ADC's interrupt fills one block while the decoder reads the other, then sets `ready_block`. */
int16_t adc_blocks[2][N2G_STEP_FRAMES * N2G_CHANNELS];
volatile int ready_block = -1;

/* N2G_OUTPUT_ONE stands for a label of 1. */
volatile int16_t latest_value;
volatile bool latest_is_trusted;

static n2g_state state;

int main(void) {
    n2g_init(&state);
    for (;;) {
        int block = ready_block;
        if (block < 0) {
            continue;
        }
        ready_block = -1;

        n2g_output out;
        n2g_step(&state, adc_blocks[block], &out);
        latest_value = out.value;
        latest_is_trusted = out.flags == 0;
    }
}
