/* Preloaded, this stands between a process and the data files of one folder. It records their writes
 * and syncs, and can make them fail. disk.py drives it. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { WRITE = 'w', SYNCED_WRITE = 'd', SYNC = 's', RENAME = 'r', FOLDER_SYNC = 'f' };
enum { REFUSE, HALF, AFTERWARDS, KILL, STOP }; /* how much of a failing call takes effect */

static char folder[PATH_MAX];
static int trace = -1;
static int spared, failing, manner, code;
int disk_failures;

void disk_watch(const char *path, int descriptor) {
    snprintf(folder, sizeof folder, "%s", path);
    trace = descriptor;
}

void disk_fail(int after, int count, int how, int error) {
    spared = after, failing = count, manner = how, code = error, disk_failures = 0;
}

void disk_record(int64_t kind, int64_t offset, const void *data, int64_t size) {
    int64_t header[] = {kind, offset, size};
    struct iovec parts[] = {{header, sizeof header}, {(void *)data, size}};
    if (trace >= 0 && syscall(SYS_writev, trace, parts, 2) != (long)sizeof header + size) abort();
}

/* What follows the folder in a path: "" for the folder itself, and NULL for a path elsewhere. */
static const char *inside(const char *path) {
    size_t length = strlen(folder);
    return length && !strncmp(path, folder, length) ? path + length : NULL;
}

static int is_named(int descriptor, const char *start, size_t length) {
    char link[40], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    const char *name = readlink(link, path, sizeof path - 1) > 0 ? inside(path) : NULL;
    return name && !strncmp(name, start, length);
}

static int is_data(int descriptor) { return is_named(descriptor, "/data.mdb", 9); }

static int is_due(void) {
    if (spared > 0) return spared--, 0;
    if (failing > 0) return failing--, disk_failures++, 1;
    return 0;
}

static int fail(void) {
    if (manner == KILL) raise(SIGKILL);
    if (manner == STOP) raise(SIGSTOP);
    errno = code;
    return -1;
}

static ssize_t put(int descriptor, const void *data, size_t size, off_t offset) {
    int due = is_due();
    if (due && manner == REFUSE) return fail();
    /* A write within one sector cannot be cut short. */
    if (due && manner == HALF && size <= 512) return fail();
    ssize_t done = syscall(SYS_pwrite64, descriptor, data, due && manner == HALF ? size / 2 : size, offset);
    if (done > 0) disk_record(fcntl(descriptor, F_GETFL) & O_DSYNC ? SYNCED_WRITE : WRITE, offset, data, done);
    return due && manner != HALF ? fail() : done;
}

ssize_t pwrite(int descriptor, const void *data, size_t size, off_t offset) {
    if (is_data(descriptor)) return put(descriptor, data, size, offset);
    return syscall(SYS_pwrite64, descriptor, data, size, offset);
}

ssize_t pwrite64(int descriptor, const void *data, size_t size, off64_t offset) {
    return pwrite(descriptor, data, size, offset);
}

ssize_t write(int descriptor, const void *data, size_t size) {
    if (!is_data(descriptor)) return syscall(SYS_write, descriptor, data, size);
    ssize_t done = put(descriptor, data, size, lseek(descriptor, 0, SEEK_CUR));
    if (done > 0) lseek(descriptor, done, SEEK_CUR);
    return done;
}

ssize_t writev(int descriptor, const struct iovec *parts, int count) {
    if (!is_data(descriptor)) return syscall(SYS_writev, descriptor, parts, count);
    size_t size = 0;
    for (int i = 0; i < count; i++) size += parts[i].iov_len;
    char *joined = malloc(size), *end = joined;
    for (int i = 0; i < count; i++) end = mempcpy(end, parts[i].iov_base, parts[i].iov_len);
    ssize_t done = write(descriptor, joined, size);
    free(joined);
    return done;
}

static int synchronize(long call, int descriptor) {
    int kind = is_data(descriptor) ? SYNC : is_named(descriptor, "", 1) ? FOLDER_SYNC : 0;
    if (kind && is_due()) return fail();
    int result = syscall(call, descriptor);
    if (kind && !result) disk_record(kind, 0, "", 0);
    return result;
}

int fsync(int descriptor) { return synchronize(SYS_fsync, descriptor); }

int fdatasync(int descriptor) { return synchronize(SYS_fdatasync, descriptor); }

int rename(const char *old, const char *new) {
    int result = renameat(AT_FDCWD, old, AT_FDCWD, new);
    if (!result && inside(new)) disk_record(RENAME, 0, "", 0);
    return result;
}
