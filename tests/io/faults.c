/* Preloaded, it makes the C library answer as a network file system may. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The first STALE_READS reads of a checkpoint's content fail. */
ssize_t pread64(int file, void *buffer, size_t size, off64_t offset) {
    static int failed;
    char link[64], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) > 0 && strstr(path, "checkpoint.h5") &&
        offset >= atoi(getenv("FROM_OFFSET")) && failed++ < atoi(getenv("STALE_READS"))) {
        errno = ESTALE;
        return -1;
    }
    ssize_t (*real)(int, void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pread64");
    return real(file, buffer, size, offset);
}

ssize_t pread(int file, void *buffer, size_t size, off_t offset) {
    return pread64(file, buffer, size, offset);
}

int fallocate64(int file, int mode, off64_t offset, off64_t size) {
    errno = EOPNOTSUPP;
    return -1;
}

/* It would go on to write to every block. */
int posix_fallocate64(int file, off64_t offset, off64_t size) { abort(); }
