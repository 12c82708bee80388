/* Between two rounds of the iterative receiver: merges the newly decoded equations, solves them,
 * and chooses what the next round decodes. The twin is reference.py. */

/* Whether the chosen streams interfere, so that soft feedback can help. */
INLINE int tangled(const SettleJob *job, const uint8_t *chosen) {
    uint64_t streams = 0;
    EACH(s, job->solving.streams) streams |= chosen[s] ? job->solving.masks[s] : 0;
    streams &= ~((streams & job->paired) << 1);
    return (streams & (streams - 1)) != 0;
}

/* Books the last round, and returns whether it was promising. */
static int merge_round(const SettleJob *job, int64_t item) {
    const Solving *solving = &job->solving;
    const int64_t bytes = solving->bytes, equations = solving->equations;
    int promising = tangled(job, job->tried + item * equations);
    EACH(e, equations) {
        const int64_t from = item * equations + e, to = job->slot[item] * equations + e;
        if (job->tried[from] || job->passed[from])
            memcpy(solving->payload + to * bytes, job->more + from * bytes, (size_t)bytes);
        solving->decoded[to] |= job->passed[from], promising |= job->passed[from];
    }
    return promising;
}

/* Of the equations that are the same given the basis, marks the first. */
static void want_informative(const Solving *job, const uint64_t *basis, Combination *seen,
                             uint8_t *wanted) {
    int64_t count = 0;
    EACH(e, job->equations) {
        uint64_t rest = job->masks[e];
        EACH(s, job->streams) rest ^= job->masks[e] & job->masks[s] ? basis[s] : 0;
        int64_t same = 0;
        while (rest && same < count && seen[same].streams != rest) same++;
        if ((wanted[e] = rest && same == count)) seen[count++].streams = rest;
    }
}

static void settle_slot(const SettleJob *job, int64_t item, Combination *room) {
    const Solving *solving = &job->solving;
    const int64_t streams = solving->streams;
    const uint64_t *basis = solving->basis + item * streams;
    uint8_t *wanted = job->wanted + item * solving->equations, *soft = job->soft + item * streams;
    const int promising = (job->tried && merge_round(job, item)) || job->patient;
    Echelon found;
    solve_slot(solving, job->slot[item], item, room, &found);
    job->going[item] = promising && memcmp(basis, solving->masks, (size_t)streams * sizeof *basis);
    memset(wanted, 0, (size_t)solving->equations);
    if (job->going[item]) want_informative(solving, basis, room, wanted);
    const int softly = job->all_soft || tangled(job, wanted);
    EACH(s, streams) {
        soft[s] = softly && wanted[s];
        job->prior[2 * item * streams + s] = basis[s];
        job->prior[(2 * item + 1) * streams + s] = soft[s] ? solving->masks[s] : 0;
    }
}

static void settle_worker(void *argument) {
    SettleJob *job = argument;
    Queue *queue = &job->solving.queue;
    Combination *room = scratch(queue, (size_t)job->solving.equations * sizeof *room);
    if (!room) return;
    int64_t first, count;
    while ((count = claim(queue, 64, &first))) EACH(i, count) settle_slot(job, first + i, room);
    free(room);
}
