/* Preloaded into a node, this makes the files under $SICK_FOLDER fail or stall. It needs no root. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* The disk has a fault while a file with that name is in $SICK_CONTROL. */
static int has(const char *fault, const char *path) {
    const char *folder = getenv("SICK_FOLDER");
    char control[PATH_MAX];
    snprintf(control, sizeof control, "%s/%s", getenv("SICK_CONTROL"), fault);
    return strncmp(path, folder, strlen(folder)) == 0 && access(control, F_OK) == 0;
}

static int file_has(const char *fault, int file) {
    char link[32], path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return readlink(link, path, sizeof path - 1) > 0 && has(fault, path);
}

static int refused(void) {
    errno = EROFS;
    return -1;
}

static int before_sync(int file) {
    for (int tenths = 0; tenths < 200 && file_has("slow", file); tenths++) usleep(100000);
    return file_has("read-only", file) ? refused() : 0;
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    if ((flags & O_ACCMODE) != O_RDONLY && has("read-only", path)) return refused();
    return REAL(open64)(path, flags, mode);
}

ssize_t pwrite64(int file, const void *bytes, size_t length, off64_t offset) {
    return file_has("read-only", file) ? refused() : REAL(pwrite64)(file, bytes, length, offset);
}

int fsync(int file) { return before_sync(file) ?: REAL(fsync)(file); }

int fdatasync(int file) { return before_sync(file) ?: REAL(fdatasync)(file); }
