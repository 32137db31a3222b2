/* The messages between host and firmware: the same over the RAM mailbox and the serial line.
 * n2g_edge/hil/links/protocol.py is the other half, and docs/hil.md describes both. Little-endian. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

#include <stdint.h>

#include "config.h" /* written for each link: the model's names, the board's figures, PAYLOAD_BYTES */

enum { HELLO = 1, START, RUN, PEEK, LOAD, REPLY = 0x80 };
enum { OK, DAMAGED, NO_SESSION, OUT_OF_ORDER, BAD_REQUEST, FAULTED, NO_ROOM };

typedef struct {
    uint8_t kind, status;
    uint16_t length; /* of the payload, which the CRC-32 of header and payload follows */
    uint32_t sequence;
} header;

#define CRC_BYTES 4u

/* Aligned to cache lines, since a debugger reads and writes messages behind the cache. */
typedef struct __attribute__((aligned(32))) {
    header head;
    uint32_t payload[(PAYLOAD_BYTES + CRC_BYTES) / 4];
} message;

extern message hil_request, hil_reply;

/* Act on the `size` bytes in hil_request. Returns the sealed answer, or null for a stale repeat. */
const header *answer_request(uint32_t size);

/* From now on, answer every request with this fault. */
void record_fault(uint32_t exception, uint32_t pc, uint32_t cfsr);

static inline uint32_t size_of(const header *head) { return sizeof *head + head->length + CRC_BYTES; }

#endif
