/* Gauss-Jordan elimination of a slot's decoded equations. Its twin is reference.py. */

/* An equation, with a bit for each stream whose pivot went into it. */
typedef struct {
    uint64_t streams, used;
} Combination;

typedef struct {
    Combination rows[MAX_BRIDGED];
    int64_t pivots[MAX_BRIDGED]; /* The given equation behind each bit of `used`. */
} Echelon;

INLINE uint64_t stream_bit(int64_t stream) { return UINT64_C(1) << stream; }

/* The earliest equation wins each pivot. `given` has room for all equations. */
static void eliminate(const Solving *job, int64_t slot, Combination *given, Echelon *found) {
    const uint8_t *decoded = job->decoded + slot * job->equations;
    EACH(e, job->equations) given[e] = (Combination){decoded[e] ? job->masks[e] : 0, 0};
    EACH(s, job->streams) {
        int64_t place = 0;
        while (place < job->equations && !(given[place].streams >> s & 1)) place++;
        found->rows[s] = (Combination){0, 0}, found->pivots[s] = place;
        if (place == job->equations) continue;
        const Combination pivot = {given[place].streams, given[place].used | stream_bit(s)};
        EACH(i, s + job->equations - place) {
            Combination *row = i < s ? found->rows + i : given + place + i - s;
            const uint64_t holds = -(row->streams >> s & 1);
            row->streams ^= pivot.streams & holds, row->used ^= pivot.used & holds;
        }
        found->rows[s] = pivot;
    }
}

/* Writes the basis of `slot` and its payloads, as those of `item`. */
static void solve_slot(const Solving *job, int64_t slot, int64_t item, Combination *given,
                       Echelon *found) {
    const int64_t bytes = job->bytes;
    eliminate(job, slot, given, found);
    EACH(s, job->streams) {
        uint8_t *restrict sum = job->solved + (item * job->streams + s) * bytes;
        job->basis[item * job->streams + s] = found->rows[s].streams;
        memset(sum, 0, (size_t)bytes);
        for (uint64_t used = found->rows[s].used; used; used &= used - 1) {
            const int64_t row = slot * job->equations + found->pivots[__builtin_ctzll(used)];
            const uint8_t *restrict part = job->payload + row * bytes;
            EACH(i, bytes) sum[i] ^= part[i];
        }
    }
}

static void bridge_slot(const BridgeJob *job, int64_t slot, uint64_t singles,
                        const Echelon *found) {
    const Solving *solving = &job->solving;
    const int64_t bytes = solving->bytes, equations = solving->equations;
    const uint8_t *attempt = solving->payload + slot * equations * bytes;
    EACH(s, solving->streams) {
        const int64_t at = slot * solving->streams + s;
        const int valid = found->rows[s].streams == stream_bit(s), single = singles >> s & 1;
        uint64_t used = valid ? found->rows[s].used : 0;
        uint8_t *known = job->known + at * bytes, *sources = job->sources + at * equations;
        job->valid[at] = (uint8_t)valid;
        job->direct[at] = used == stream_bit(s);
        memset(sources, 0, (size_t)equations);
        for (; used; used &= used - 1) sources[found->pivots[__builtin_ctzll(used)]] = 1;
        if (valid)
            memcpy(known, solving->solved + at * bytes, (size_t)bytes);
        else
            memset(known, 0, (size_t)bytes);
        memcpy(job->guess + at * bytes, valid || !single ? known : attempt, (size_t)bytes);
        attempt += single * bytes;
    }
}

static void bridge_worker(void *argument) {
    BridgeJob *job = argument;
    Solving *solving = &job->solving;
    Combination *given = scratch(&solving->queue, (size_t)solving->equations * sizeof *given);
    if (!given) return;
    uint64_t singles = 0;
    EACH(e, solving->equations)
        if (!(solving->masks[e] & (solving->masks[e] - 1))) singles |= solving->masks[e];
    Echelon found;
    int64_t first, count;
    while ((count = claim(&solving->queue, 64, &first)))
        for (int64_t slot = first; slot < first + count; slot++) {
            solve_slot(solving, slot, slot, given, &found);
            bridge_slot(job, slot, singles, &found);
        }
    free(given);
}
