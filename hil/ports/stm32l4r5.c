/* STM32L4R5 at its full 120 MHz, with LPUART1 sending on PG7 and receiving on PG8, as on a Nucleo-144. */
#include "port.h"

#define FLASH_ACR REGISTER(0x40022000)
#define PWR_CR2 REGISTER(0x40007004)
#define PWR_CR5 REGISTER(0x40007080)
#define RCC_CR REGISTER(0x40021000)
#define RCC_CFGR REGISTER(0x40021008)
#define RCC_PLLCFGR REGISTER(0x4002100C)
#define RCC_AHB2ENR REGISTER(0x4002104C)
#define RCC_APB1ENR1 REGISTER(0x40021058)
#define RCC_APB1ENR2 REGISTER(0x4002105C)
#define GPIOG_MODER REGISTER(0x48001800)
#define GPIOG_AFRL REGISTER(0x48001820)
#define GPIOG_AFRH REGISTER(0x48001824)
#define LPUART1_CR1 REGISTER(0x40008000)
#define LPUART1_CR3 REGISTER(0x40008008)
#define LPUART1_BRR REGISTER(0x4000800C)
#define LPUART1_ISR REGISTER(0x4000801C)
#define LPUART1_RDR REGISTER(0x40008024)
#define LPUART1_TDR REGISTER(0x40008028)

enum { ACR_LATENCY = 0xF, ACR_PRFTEN = 1 << 8, ACR_ICEN = 1 << 9, ACR_DCEN = 1 << 10, WAIT_STATES = 5 };
enum { CR2_IOSV = 1 << 9, CR5_R1MODE = 1 << 8 };
enum { CR_HSION = 1 << 8, CR_HSIRDY = 1 << 10, CR_PLLON = 1 << 24, CR_PLLRDY = 1 << 25 };
enum { CFGR_SW_PLL = 3, CFGR_SWS_PLL = 3 << 2, CFGR_HPRE_2 = 8 << 4 };
enum { PLLSRC_HSI16 = 2, PLLM_2 = 1 << 4, PLLN_30 = 30 << 8, PLLREN = 1 << 24 }; /* R divides by 2 */
enum { GPIOGEN = 1 << 6, PWREN = 1 << 28, LPUART1EN = 1 << 0 };
enum { CR1_UE = 1 << 0, CR1_RE = 1 << 2, CR1_TE = 1 << 3, CR1_FIFOEN = 1 << 29, CR3_OVRDIS = 1 << 12 };
enum { ISR_RXFNE = 1 << 5, ISR_TXFNF = 1 << 7 };

_Static_assert(BOARD_CLOCK_HZ == 16000000 / 2 * 30 / 2, "this port sets 120 MHz");

static void raise_clock(void)
{
    PWR_CR5 &= ~(uint32_t)CR5_R1MODE; /* boost, which anything over 80 MHz needs */
    FLASH_ACR = WAIT_STATES | ACR_PRFTEN | ACR_ICEN | ACR_DCEN;
    while ((FLASH_ACR & ACR_LATENCY) != WAIT_STATES) {}
    RCC_CR |= CR_HSION;
    while (!(RCC_CR & CR_HSIRDY)) {}
    RCC_PLLCFGR = PLLSRC_HSI16 | PLLM_2 | PLLN_30 | PLLREN;
    RCC_CR |= CR_PLLON;
    while (!(RCC_CR & CR_PLLRDY)) {}
    /* The regulator needs a microsecond at half speed on the way up. */
    RCC_CFGR = CFGR_HPRE_2;
    RCC_CFGR = CFGR_HPRE_2 | CFGR_SW_PLL;
    while ((RCC_CFGR & CFGR_SWS_PLL) != CFGR_SWS_PLL) {}
    for (volatile int turn = 0; turn < 60; turn++) {}
    RCC_CFGR = CFGR_SW_PLL;
}

void port_setup(void)
{
    RCC_APB1ENR1 |= PWREN;
    RCC_APB1ENR2 |= LPUART1EN;
    RCC_AHB2ENR |= GPIOGEN;
    barrier(); /* a peripheral wakes two cycles after its clock */
    /* A debugger may restart the firmware without a reset, and a running PLL cannot be set. */
    if ((RCC_CFGR & CFGR_SWS_PLL) != CFGR_SWS_PLL)
        raise_clock();
    PWR_CR2 |= CR2_IOSV; /* port G has a supply of its own */
    GPIOG_AFRL = (GPIOG_AFRL & ~(0xFu << 28)) | 8u << 28;
    GPIOG_AFRH = (GPIOG_AFRH & ~0xFu) | 8u;
    GPIOG_MODER = (GPIOG_MODER & ~(0xFu << 14)) | 0xAu << 14;
    LPUART1_CR1 = 0;
    LPUART1_BRR = (uint32_t)((256ull * BOARD_CLOCK_HZ + BOARD_BAUD / 2) / BOARD_BAUD);
    LPUART1_CR3 = CR3_OVRDIS;
    LPUART1_CR1 = CR1_FIFOEN;
    LPUART1_CR1 = CR1_FIFOEN | CR1_TE | CR1_RE | CR1_UE;
}

int port_read(void) { return LPUART1_ISR & ISR_RXFNE ? (int)(LPUART1_RDR & 0xFF) : -1; }

void port_write(uint8_t byte)
{
    while (!(LPUART1_ISR & ISR_TXFNF)) {}
    LPUART1_TDR = byte;
}
