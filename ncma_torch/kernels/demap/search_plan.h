/* What the search of search.h works out once for a job, and its memory.
 *
 * The users are sorted by falling size, and points and XORs are numbered in that order. The first
 * users, who have at least four streams together, are the inner ones.
 *
 * Level s stands for 2^s neighbouring points. It has the `Halves` of the empty XOR, of each of the
 * s lowest streams, and then of what else the wanted XORs have among those streams.
 */
#define LEAF_STREAMS 4
#define LEAF (1 << LEAF_STREAMS)

/* The order of the lowest level. */
static const uint8_t LEAF_XORS[LEAF] = {0, 1, 2, 4, 8, 3, 5, 6, 7, 9, 10, 11, 12, 13, 14, 15};

typedef struct {
    int size;
    Halves *halves[2]; /* Of the points where the next stream is 0, and where it is 1. */
    int16_t *place;    /* [2^s]: where an XOR is */
    int16_t *source;   /* [size]: twice its place in the level below, plus its highest bit */
} SearchLevel;

typedef struct {
    int first, streams; /* Its first stream, and their number. */
    const float *points;
    Phasors *faded; /* [points, rows]: the triangle's column times each point */
    Floats *cost;   /* [points]: of the priors on its streams alone */
    /* Given its point and those of the later users: */
    Floats distance;
    Phasors rest[MAX_STREAMS];
} SearchUser;

typedef struct {
    unsigned mask;
    Floats cost[2];
} SearchPrior;

typedef struct {
    int users, streams, rows, inner_users, inner_streams, inner_rows;
    int singles; /* No wanted XOR has two inner streams. */
    int square;  /* One inner user, whose low bits choose I and whose high bits choose Q. */
    int twig;    /* The next user's streams that go with it: 0, 1, 2 or 4. No wanted XOR has two. */
    int mixed;   /* A wanted XOR has one of those and an inner one. */
    int owner[MAX_STREAMS + 1], moved[MAX_STREAMS], across;
    int64_t order[MAX_STREAMS];
    SearchUser user[MAX_STREAMS + 1]; /* The one after the last holds y. */
    SearchLevel level[MAX_STREAMS + 1];
    int16_t tables[2][2 << MAX_STREAMS];
    Phasors *columns;   /* [users + 1, antennas] */
    Phasors *inner;     /* [inner_rows, inner points] */
    Floats *inner_cost; /* [inner points], or those of I and then of Q */
    SearchPrior *priors; /* [across]: those on the streams of several users */
    int16_t *wanted;     /* [equations]: places in the top level */
} Search;

static unsigned sorted_mask(const Search *s, int64_t mask) {
    unsigned sorted = 0;
    for (int i = 0; i < s->streams; i++) sorted |= (unsigned)(mask >> i & 1) << s->moved[i];
    return sorted;
}

static void sort_users(const DemapJob *job, Search *s) {
    for (int size = MAX_STREAMS; size; size--) {
        const float *points = job->points;
        for (int u = 0, stream = 0; u < job->cells.users; u++) {
            const int streams = (int)job->user_streams[u];
            if (streams == size) {
                s->user[s->users] = (SearchUser){s->streams, size, points};
                if (s->streams < LEAF_STREAMS) s->inner_users++, s->inner_streams += size;
                EACH(i, size) s->moved[stream + i] = s->streams, s->owner[s->streams++] = s->users;
                s->order[s->users++] = u;
            }
            stream += streams, points += 2 << streams;
        }
    }
    s->owner[s->streams] = s->users - 1;
    s->rows = job->cells.antennas < s->users ? (int)job->cells.antennas : s->users;
    s->inner_rows = s->rows < s->inner_users ? s->rows : s->inner_users;
    const int size = s->user[0].streams, low = (1 << size / 2) - 1;
    const float *x = s->user[0].points;
    s->square = size == 4 || size == 6;
    EACH(m, 1 << size)
        s->square &= x[2 * m] == x[2 * (m & low)] && x[2 * m + 1] == x[2 * (m & ~low) + 1];
}

static void plan_levels(const DemapJob *job, Search *s) {
    const int next = s->user[1].streams;
    s->singles = 1, s->twig = next >= 4 ? 4 : next >= 2 ? 2 : next;
    EACH(e, job->equations) {
        const unsigned mask = sorted_mask(s, job->masks[e]), outer = mask >> s->inner_streams;
        const int inner = __builtin_popcount(mask % (1u << s->inner_streams));
        while (__builtin_popcount(outer % (1u << s->twig)) > 1) s->twig /= 2;
        s->singles &= inner < 2, s->mixed |= inner && outer % (1u << s->twig);
        s->wanted[e] = (int16_t)mask;
    }
    for (int n = LEAF_STREAMS; n <= s->streams; n++) {
        SearchLevel *level = s->level + n;
        *level = (SearchLevel){n + 1, {0}, s->tables[0] + (1 << n), s->tables[1] + (1 << n)};
        EACH(i, n) level->place[1 << i] = (int16_t)(i + 1);
        if (n == LEAF_STREAMS && !s->singles) {
            level->size = LEAF;
            EACH(i, LEAF) level->place[LEAF_XORS[i]] = (int16_t)i;
        }
        EACH(e, job->equations) {
            const int part = s->wanted[e] % (1 << n), half = 1 << (n - 1);
            if (!part || level->place[part]) continue;
            level->source[level->size] = (int16_t)(2 * level[-1].place[part % half] + part / half);
            level->place[part] = (int16_t)level->size++;
        }
    }
    EACH(e, job->equations) s->wanted[e] = s->level[s->streams].place[s->wanted[e]];
}

static void lay_out_search(Search *s, const DemapJob *job, Arena *arena) {
    TAKE(s->columns, (s->users + 1) * job->cells.antennas);
    TAKE(s->inner, s->inner_rows << s->inner_streams);
    TAKE(s->inner_cost, 1 << s->inner_streams);
    TAKE(s->priors, job->prior_rows);
    for (SearchUser *user = s->user + s->inner_users; user < s->user + s->users; user++)
        TAKE(user->faded, s->rows << user->streams), TAKE(user->cost, 1 << user->streams);
    for (int n = LEAF_STREAMS; n <= s->streams; n++)
        EACH(bit, 1 + (n < s->streams)) TAKE(s->level[n].halves[bit], s->level[n].size);
}
