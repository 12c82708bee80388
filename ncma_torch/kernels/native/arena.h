/* A thread's working memory: many arrays in one allocation. */

/* Hands out parts of one allocation. Without memory it only adds up their sizes. */
typedef struct {
    char *memory;
    size_t used;
} Arena;

INLINE void *take(Arena *arena, size_t bytes) {
    void *part = arena->memory ? arena->memory + arena->used : NULL;
    arena->used += (bytes + 63) / 64 * 64;
    return part;
}
#define TAKE(pointer, count) (pointer = take(arena, (size_t)(count) * sizeof *pointer))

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
