// An allocator for NumPy's and Numba's arrays, which ends each one at a page that cannot be touched.
// An array is rarely a whole number of pages, so `at_start` chooses which of its ends is exact.
#include <stdatomic.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define ARENA ((size_t)1 << 40)  // addresses only. None is used twice, so freed memory faults too
#define GUARD ((size_t)1 << 17)  // longer than a plane of the test's arrays
#define SMALLEST 32  // bytes. NumPy's many smaller arrays are left unguarded, for speed
#define RESERVED (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)

typedef struct {  // NumPy's PyDataMem_Handler
    char name[127];
    unsigned char version;
    void *context;
    void *(*malloc)(void *, size_t);
    void *(*calloc)(void *, size_t, size_t);
    void *(*realloc)(void *, void *, size_t);
    void (*free)(void *, void *, size_t);
} Handler;

typedef struct {  // the start of Numba's NRT_api_functions
    void *allocate, *allocate_external;
    void *(*manage_memory)(void *, void (*)(void *));
} Runtime;

int at_start;
static char *arena;
static size_t page, *sizes;  // sizes has an entry for each GUARD of the arena
static atomic_size_t used = GUARD;
static Handler numpy;
static Runtime *numba;

static size_t round_up(size_t size, size_t step) { return (size + step - 1) / step * step; }
static int is_ours(char *data) { return arena <= data && data < arena + ARENA; }
static size_t *size_of(char *data) { return sizes + (data - arena) / GUARD; }

static void *allocate(size_t size) {
    size_t pages = round_up(size, page), span = round_up(size, GUARD) + GUARD;
    size_t offset = atomic_fetch_add(&used, span);
    if (offset + span > ARENA || mprotect(arena + offset, pages, PROT_READ | PROT_WRITE)) abort();
    char *data = arena + offset + (at_start ? 0 : pages - size);
    *size_of(data) = size;
    return data;
}

// Filled differently in the two modes, so that their results differ if they depend on the filling.
static void *allocate_dirty(size_t size) { return memset(allocate(size), at_start ? 0 : 0x55, size); }

static void release(void *data) {
    size_t size = *size_of(data);
    char *first = arena + ((char *)data - arena) / page * page;
    if (size) mmap(first, round_up(size, page), PROT_NONE, RESERVED | MAP_FIXED, -1, 0);
}

static void *numpy_malloc(void *context, size_t size) {
    return size < SMALLEST ? numpy.malloc(context, size) : allocate_dirty(size);
}

static void *numpy_calloc(void *context, size_t count, size_t size) {
    return count * size < SMALLEST ? numpy.calloc(context, count, size) : allocate(count * size);
}

static void numpy_free(void *context, void *data, size_t size) {
    if (is_ours(data)) release(data);
    else numpy.free(context, data, size);
}

static void *numpy_realloc(void *context, void *data, size_t size) {
    if (!is_ours(data)) return numpy.realloc(context, data, size);
    void *moved = memcpy(allocate_dirty(size), data, size < *size_of(data) ? size : *size_of(data));
    release(data);
    return moved;
}

// In place of NRT_MemInfo_alloc_aligned, whose padding would hide a short overrun.
void *numba_allocate(size_t size, unsigned alignment) {
    return numba->manage_memory(allocate_dirty(size), release);
}

// NumPy's default handler is changed in place, since a handler that is set holds for one thread.
void install(Handler *handler, Runtime *runtime) {
    page = sysconf(_SC_PAGESIZE);
    arena = mmap(NULL, ARENA, PROT_NONE, RESERVED, -1, 0);
    sizes = calloc(ARENA / GUARD, sizeof *sizes);
    if (arena == MAP_FAILED || !sizes) abort();
    numpy = *handler;
    numba = runtime;
    handler->malloc = numpy_malloc;
    handler->calloc = numpy_calloc;
    handler->realloc = numpy_realloc;
    handler->free = numpy_free;
}
