/* Flash wait states: whole lines are read, code is prefetched one line ahead, and each bus may have a cache. */
#include <stdint.h>

enum { CACHE_WAYS = 4, MAX_CACHE_LINES = 16384 };

typedef struct {
    uint32_t sets;
    uint32_t buffered;              /* the line last read, plus one */
    uint32_t lines[MAX_CACHE_LINES]; /* each plus one, so that zero is empty; newest first in a set */
} Cache;

typedef struct {
    uint32_t wait_states, line_shift, start, size;
    uint32_t shared; /* constants go through the code cache */
    uint32_t prefetched;
    uint64_t free_at; /* the cycle at which the read under way ends */
    Cache code, data;
} Flash;

/* Returns whether the line was held, and holds it from now on. */
static int cache_holds(Cache *cache, uint32_t line) {
    if (!cache->sets) return 0;
    uint32_t *set = &cache->lines[line % cache->sets * CACHE_WAYS], evicted = line;
    for (int way = 0; way < CACHE_WAYS; way++) {
        uint32_t held = set[way];
        set[way] = evicted;
        if (held == line) return 1;
        evicted = held;
    }
    return 0;
}

static uint32_t until_free(const Flash *flash, uint64_t now) {
    return flash->free_at > now ? (uint32_t)(flash->free_at - now) : 0;
}

static inline uint32_t fetch_stall(Flash *flash, uint32_t address, uint64_t now) {
    uint32_t line = (address >> flash->line_shift) + 1;
    if (line == flash->code.buffered || address - flash->start >= flash->size) return 0;
    flash->code.buffered = line;
    if (cache_holds(&flash->code, line)) return 0;
    uint32_t stall = until_free(flash, now) + (line == flash->prefetched ? 0 : flash->wait_states);
    flash->prefetched = line + 1;
    flash->free_at = now + stall + flash->wait_states + 1;
    return stall;
}

static inline uint32_t load_stall(Flash *flash, uint32_t address, uint32_t bytes, uint64_t now) {
    if (address - flash->start >= flash->size) return 0;
    uint32_t stall = 0, last = ((address + bytes - 1) >> flash->line_shift) + 1;
    Cache *cache = flash->shared ? &flash->code : &flash->data;
    for (uint32_t line = (address >> flash->line_shift) + 1; line <= last; line++) {
        if (line != flash->data.buffered && !cache_holds(cache, line)) stall += flash->wait_states;
        flash->data.buffered = line;
    }
    /* The data bus has priority, so a prefetch under way ends that much later. */
    if (flash->free_at > now) flash->free_at += stall;
    return stall;
}
