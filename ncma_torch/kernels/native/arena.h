/* A thread's working memory: many arrays in one allocation. */

/* The address sanitizer guards only an allocation's ends, so it gets a gap after each part. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define ARENA_GAP 256
#else
#define ARENA_GAP 0
#define ASAN_POISON_MEMORY_REGION(start, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes)
#endif

/* Hands out parts of one allocation. Without memory it only adds up their sizes. */
typedef struct {
    char *memory;
    size_t used;
} Arena;

INLINE void *take(Arena *arena, size_t bytes) {
    void *part = arena->memory ? arena->memory + arena->used : NULL;
    arena->used += (bytes + 63) / 64 * 64 + ARENA_GAP;
    if (part) ASAN_POISON_MEMORY_REGION(arena->memory + arena->used - ARENA_GAP, ARENA_GAP);
    return part;
}
#define TAKE(pointer, count) (pointer = take(arena, (size_t)(count) * sizeof *pointer))

INLINE void clear_arena(Arena arena) {
    ASAN_UNPOISON_MEMORY_REGION(arena.memory, arena.used);
    memset(arena.memory, 0, arena.used);
}

/* Calls `lay_out(..., &arena)` to add up the sizes, and again to hand out that much scratch memory.
 * The caller frees the resulting arena's memory, which is NULL if there was none. */
#define LAY_OUT(queue, lay_out, ...)                        \
    ({                                                      \
        Arena sizes = {0};                                  \
        lay_out(__VA_ARGS__, &sizes);                       \
        Arena parts = {scratch(queue, sizes.used), 0};      \
        if (parts.memory) lay_out(__VA_ARGS__, &parts);     \
        parts;                                              \
    })
