#include "counter.h"

#include "registers.h"
#include "startup.h"

#define SYSTICK_BITS 24
#define SYSTICK_TOP ((1u << SYSTICK_BITS) - 1)
#define SYST_ENABLE 1u
#define SYST_TICKINT 2u
#define SYST_CLKSOURCE 4u /* the core's clock */
#define DEMCR_TRCENA (1u << 24)
#define DWT_CYCCNTENA 1u
#define DWT_UNLOCK 0xC5ACCE55u

uint32_t *counter_callee_stack;
volatile uint32_t systick_wraps;
static bool uses_dwt;
static uint32_t systick_mode;

/* In assembly, because n2g_edge/hil/links/counter.py relies on these instruction counts. */
__attribute__((naked)) void systick_handler(void)
{
    __asm("ldr r0, =systick_wraps\n ldr r1, [r0]\n adds r1, #1\n str r1, [r0]\n bx lr\n .ltorg");
}

#define KNOWN_CODE(name, code)                                                              \
    __attribute__((naked)) static void name(hil_model_state *s, const int16_t *f, hil_model_output *o) \
    {                                                                                       \
        __asm(code "bx lr");                                                                \
    }
#define LOOP_1024(body) "movs r0, #1\n lsls r0, #10\n 1:\n" body "subs r0, #1\n bne 1b\n"

KNOWN_CODE(empty_call, "")
KNOWN_CODE(alu_loop, LOOP_1024("adds r1, #1\n adds r2, #1\n"))
KNOWN_CODE(stack_loop, LOOP_1024("push {r1-r7}\n pop {r1-r7}\n"))

static inline bool dwt_runs(void)
{
    const uint32_t before = DWT_CYCCNT;
    barrier();
    return DWT_CYCCNT != before;
}

void counter_enable(bool with_interrupts)
{
    systick_mode = SYST_CLKSOURCE | (with_interrupts ? SYST_TICKINT : 0);
    if (uses_dwt) {
        DEMCR |= DEMCR_TRCENA;
#ifdef CORE_CORTEX_M7
        DWT_LAR = DWT_UNLOCK;
#endif
        DWT_CTRL |= DWT_CYCCNTENA;
        barrier();
    }
}

__attribute__((noinline)) uint32_t counter_time(timed_function *function, hil_model_state *state,
                                                const int16_t *frames, hil_model_output *output)
{
    counter_callee_stack = stack_pointer();
    if (uses_dwt) {
        const uint32_t before = DWT_CYCCNT;
        function(state, frames, output);
        const uint32_t ticks = DWT_CYCCNT - before; /* right across a wrap */
        return dwt_runs() ? ticks : 0;
    }
    /* Restarted for each call, so that only a call longer than 2^24 ticks is ever interrupted. */
    systick_wraps = 0;
    SYST_CSR = systick_mode;
    SYST_RVR = SYSTICK_TOP;
    SYST_CVR = 0;
    SYST_CSR = systick_mode | SYST_ENABLE;
    function(state, frames, output);
    SYST_CSR = systick_mode;
    barrier(); /* lets a pending wrap be counted */
    return (systick_wraps << SYSTICK_BITS) + (-SYST_CVR & SYSTICK_TOP);
}

static uint32_t time_warm(timed_function *function)
{
    counter_time(function, 0, 0, 0);
    return counter_time(function, 0, 0, 0);
}

void counter_calibrate(calibration *result)
{
#ifndef CORE_CORTEX_M0PLUS
    uses_dwt = true;
#endif
    counter_enable(true);
    uses_dwt = uses_dwt && dwt_runs();
    result->uses_dwt = uses_dwt;
    result->empty_call = time_warm(empty_call);
    for (uint32_t i = 0; i < 2; i++) {
        result->alu_loop[i] = time_warm(alu_loop);
        result->stack_loop[i] = time_warm(stack_loop);
    }
}
