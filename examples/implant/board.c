/* QEMU's mps2-an386 has no ADC, DMA or radio. SysTick stands in for the first two, and semihosting prints. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYST_CSR REGISTER(0xE000E010)
#define SYST_RVR REGISTER(0xE000E014)
#define CPACR REGISTER(0xE000ED88)
#define CLOCK_HZ 25000000

extern uint32_t bss_start[], bss_end[], stack_top[];
extern const uint8_t radio_weights[], radio_weights_end[];
int main(void);

static adc_block *adc_blocks;
static volatile uint32_t *adc_filled;
static uint32_t noise, polls;

/* One interrupt a step. A real DMA has written the samples by now; here they are noise. */
static void on_block(void)
{
    for (uint32_t at = 0; at < sizeof(adc_block) / sizeof(int16_t); at++) {
        noise = noise * 69069u + 1u;
        adc_blocks[*adc_filled % 2][at] = (int16_t)((int32_t)(noise >> 23) - 256);
    }
    ++*adc_filled;
}

void adc_start(adc_block blocks[2], volatile uint32_t *filled)
{
    adc_blocks = blocks;
    adc_filled = filled;
    SYST_RVR = (uint32_t)((double)CLOCK_HZ * N2G_STEP_FRAMES / N2G_SAMPLE_RATE_HZ) - 1;
    SYST_CSR = 7;
}

void sleep_while(const volatile uint32_t *count, uint32_t seen)
{
    /* With interrupts masked, one that comes between the test and the sleep still wakes the core. */
    __asm volatile("cpsid i" ::: "memory");
    while (*count == seen)
        __asm volatile("wfi\n cpsie i\n isb\n cpsid i" ::: "memory");
    __asm volatile("cpsie i" ::: "memory");
}

/* The block arrives twice: first with one bit flipped on the way, and then whole. */
uint32_t radio_receive(void *target, uint32_t room)
{
    const uint32_t period = N2G_WARMUP_STEPS + 5, sent = (uint32_t)(radio_weights_end - radio_weights);
    const uint32_t size = sent < room ? sent : room;
    if (++polls != period && polls != 2 * period)
        return 0;
    volatile uint8_t *bytes = target;
    for (uint32_t at = 0; at < size; at++)
        bytes[at] = radio_weights[at];
    bytes[size / 2] ^= polls == period;
    return size;
}

static void semihost(uint32_t operation, const void *argument)
{
    register uint32_t r0 __asm("r0") = operation;
    register const void *r1 __asm("r1") = argument;
    __asm volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void print_number(int32_t number)
{
    char text[13], *at = text + sizeof text;
    uint32_t rest = number < 0 ? -(uint32_t)number : (uint32_t)number;
    *--at = 0;
    do
        *--at = (char)('0' + rest % 10);
    while (rest /= 10);
    if (number < 0)
        *--at = '-';
    *--at = ' ';
    semihost(4, at);
}

void report(const char *what, int32_t first, int32_t second)
{
    semihost(4, what);
    print_number(first);
    print_number(second);
    semihost(4, "\n");
}

void power_off(int status)
{
    for (;;)
        semihost(0x18, (const void *)(status ? 0x20023 : 0x20026));
}

static void on_fault(void) { power_off(1); }

void reset(void)
{
    CPACR |= 0xFu << 20;
    for (volatile uint32_t *word = bss_start; word < bss_end; word++)
        *word = 0;
    main();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {[0] = reset, [1] = on_fault, [2] = on_fault, [14] = on_block}};
