/* nRF52840, driven through a debugger. Revision 3 locks its debug port at each power-up, until the firmware
 * confirms what UICR says. Nordic's own start-up code does the same. */
#include "port.h"

#define UICR_APPROTECT REGISTER(0x10001208)
#define APPROTECT_DISABLE REGISTER(0x40000558)

void port_setup(void) { APPROTECT_DISABLE = UICR_APPROTECT; }

int port_read(void) { return -1; }

void port_write(uint8_t byte) { (void)byte; }
