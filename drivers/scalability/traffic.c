/* Counts MPI calls through the standard's profiling interface. Loaded ahead of the MPI library,
 * it sees those of mpi4py, PETSc, p4est and hypre alike. traffic.py names the counts. */
#include <mpi.h>
#include <stdlib.h>

enum { COLLECTIVES, WIDE_COLLECTIVES, MESSAGES, MESSAGE_BYTES, COUNTS };
long long pwg_traffic[COUNTS];

/* A wide collective has a piece of data for each rank. */
enum { NARROW, WIDE };

static void count_collective(MPI_Comm comm, int width) {
    int ranks;
    PMPI_Comm_size(comm, &ranks);
    if (ranks == 1) return;
    pwg_traffic[COLLECTIVES] += 1;
    pwg_traffic[WIDE_COLLECTIVES] += width;
}

static long long bytes_of(MPI_Count count, MPI_Datatype type) {
    int size;
    PMPI_Type_size(type, &size);
    return count * size;
}

static void count_message(long long bytes) {
    pwg_traffic[MESSAGES] += 1;
    pwg_traffic[MESSAGE_BYTES] += bytes;
}

/* A persistent send is a message each time that it is started. */
static struct Persistent { MPI_Request request; long long bytes; } *persistent;
static size_t persistent_count;

static struct Persistent *find_persistent(MPI_Request request) {
    for (size_t i = 0; i < persistent_count; i++)
        if (persistent[i].request == request) return &persistent[i];
    return NULL;
}

static int remember(int status, const MPI_Request *request, long long bytes) {
    persistent = realloc(persistent, (persistent_count + 1) * sizeof *persistent);
    if (!persistent) abort();
    persistent[persistent_count++] = (struct Persistent){*request, bytes};
    return status;
}

int MPI_Request_free(MPI_Request *request) {
    struct Persistent *found = find_persistent(*request);
    if (found) *found = persistent[--persistent_count];
    return PMPI_Request_free(request);
}

int MPI_Startall(int count, MPI_Request requests[]) {
    for (int i = 0; i < count; i++) {
        struct Persistent *found = find_persistent(requests[i]);
        if (found) count_message(found->bytes);
    }
    return PMPI_Startall(count, requests);
}

int MPI_Start(MPI_Request *request) { return MPI_Startall(1, request); }

/* Each wrapper gives its parameters, and the same again as arguments. */
#define LIST(...) __VA_ARGS__
#define WRAP(name, counting, parameters, arguments) \
    int MPI_##name parameters { counting; return PMPI_##name arguments; }
#define BOTH_WAYS(blocking, immediate, counting, parameters, arguments) \
    WRAP(blocking, counting, (LIST parameters, MPI_Comm comm), (LIST arguments, comm)) \
    WRAP(immediate, counting, (LIST parameters, MPI_Comm comm, MPI_Request *request), \
         (LIST arguments, comm, request))
#define COLLECTIVE(blocking, immediate, width, parameters, arguments) \
    BOTH_WAYS(blocking, immediate, count_collective(comm, width), parameters, arguments)

#define IN const void *in
#define OUT void *out
#define TYPE(name) MPI_Datatype name
#define SEND(blocking, immediate, Count) \
    BOTH_WAYS(blocking, immediate, count_message(bytes_of(n, t)), \
              (IN, Count n, TYPE(t), int to, int tag), (in, n, t, to, tag))
#define REDUCTION(blocking, immediate, width, Count) \
    COLLECTIVE(blocking, immediate, width, (IN, OUT, Count n, TYPE(t), MPI_Op op), \
               (in, out, n, t, op))
#define EXCHANGE(blocking, immediate, Count) \
    COLLECTIVE(blocking, immediate, WIDE, (IN, Count n, TYPE(t), OUT, Count m, TYPE(u)), \
               (in, n, t, out, m, u))
#define ROOTED(blocking, immediate, Count) \
    COLLECTIVE(blocking, immediate, WIDE, \
               (IN, Count n, TYPE(t), OUT, Count m, TYPE(u), int root), (in, n, t, out, m, u, root))

/* MPI 4 has each of these twice: with int counts, and with large ones and the suffix _c. */
#define CALLS(c, Count, Offset) \
    SEND(Send##c, Isend##c, Count) \
    SEND(Ssend##c, Issend##c, Count) \
    SEND(Rsend##c, Irsend##c, Count) \
    WRAP(Sendrecv##c, count_message(bytes_of(n, t)), \
         (IN, Count n, TYPE(t), int to, int tag, OUT, Count m, TYPE(u), int from, int from_tag, \
          MPI_Comm comm, MPI_Status *status), \
         (in, n, t, to, tag, out, m, u, from, from_tag, comm, status)) \
    int MPI_Send_init##c(IN, Count n, TYPE(t), int to, int tag, MPI_Comm comm, MPI_Request *r) { \
        return remember(PMPI_Send_init##c(in, n, t, to, tag, comm, r), r, bytes_of(n, t)); \
    } \
    REDUCTION(Allreduce##c, Iallreduce##c, NARROW, Count) \
    REDUCTION(Scan##c, Iscan##c, NARROW, Count) \
    REDUCTION(Exscan##c, Iexscan##c, NARROW, Count) \
    REDUCTION(Reduce_scatter_block##c, Ireduce_scatter_block##c, WIDE, Count) \
    EXCHANGE(Allgather##c, Iallgather##c, Count) \
    EXCHANGE(Alltoall##c, Ialltoall##c, Count) \
    ROOTED(Gather##c, Igather##c, Count) \
    ROOTED(Scatter##c, Iscatter##c, Count) \
    COLLECTIVE(Bcast##c, Ibcast##c, NARROW, (OUT, Count n, TYPE(t), int root), (out, n, t, root)) \
    COLLECTIVE(Reduce##c, Ireduce##c, NARROW, (IN, OUT, Count n, TYPE(t), MPI_Op op, int root), \
               (in, out, n, t, op, root)) \
    COLLECTIVE(Reduce_scatter##c, Ireduce_scatter##c, WIDE, \
               (IN, OUT, const Count n[], TYPE(t), MPI_Op op), (in, out, n, t, op)) \
    COLLECTIVE(Allgatherv##c, Iallgatherv##c, WIDE, \
               (IN, Count n, TYPE(t), OUT, const Count m[], const Offset at[], TYPE(u)), \
               (in, n, t, out, m, at, u)) \
    COLLECTIVE(Gatherv##c, Igatherv##c, WIDE, \
               (IN, Count n, TYPE(t), OUT, const Count m[], const Offset at[], TYPE(u), int root), \
               (in, n, t, out, m, at, u, root)) \
    COLLECTIVE(Scatterv##c, Iscatterv##c, WIDE, \
               (IN, const Count n[], const Offset at[], TYPE(t), OUT, Count m, TYPE(u), int root), \
               (in, n, at, t, out, m, u, root)) \
    COLLECTIVE(Alltoallv##c, Ialltoallv##c, WIDE, \
               (IN, const Count n[], const Offset from[], TYPE(t), \
                OUT, const Count m[], const Offset to[], TYPE(u)), \
               (in, n, from, t, out, m, to, u))

CALLS(, int, int)
#if MPI_VERSION >= 4
CALLS(_c, MPI_Count, MPI_Aint)
#endif

WRAP(Barrier, count_collective(comm, NARROW), (MPI_Comm comm), (comm))
WRAP(Ibarrier, count_collective(comm, NARROW), (MPI_Comm comm, MPI_Request *r), (comm, r))
WRAP(Comm_dup, count_collective(comm, NARROW), (MPI_Comm comm, MPI_Comm *made), (comm, made))
WRAP(Comm_create, count_collective(comm, NARROW),
     (MPI_Comm comm, MPI_Group group, MPI_Comm *made), (comm, group, made))
WRAP(Comm_split, count_collective(comm, WIDE),
     (MPI_Comm comm, int colour, int key, MPI_Comm *made), (comm, colour, key, made))
