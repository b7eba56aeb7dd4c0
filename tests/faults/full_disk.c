/* Preloaded into a console. While the file FULL_DISK_FLAG exists, nothing below FULL_DISK_ROOT
   can grow. Free space is reported as usual, so the console is taken by surprise. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) \
    static __typeof__(name) *real; \
    if (!real) real = dlsym(RTLD_NEXT, #name)

static char *flag, *root;

/* Copied early, since a new process title overwrites the environment. */
__attribute__((constructor)) static void read_settings(void)
{
    flag = strdup(getenv("FULL_DISK_FLAG"));
    root = strdup(getenv("FULL_DISK_ROOT"));
}

static int is_full(void)
{
    int before = errno, full = flag && access(flag, F_OK) == 0;

    errno = before;
    return full;
}

static int refused(const char *path)
{
    if (strncmp(path, root, strlen(root)) != 0)
        return 0;
    errno = ENOSPC;
    return 1;
}

static int cannot_grow(int fd, off64_t offset, size_t count)
{
    char link[32], path[4096] = "";
    struct stat64 file;

    if (!is_full() || fstat64(fd, &file) != 0 || !S_ISREG(file.st_mode))
        return 0;
    if (offset < 0)
        offset = lseek64(fd, 0, SEEK_CUR);
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return offset + (off64_t)count > file.st_size && readlink(link, path, sizeof path - 1) > 0
        && refused(path);
}

ssize_t write(int fd, const void *data, size_t count)
{
    REAL(write);
    return cannot_grow(fd, -1, count) ? -1 : real(fd, data, count);
}

ssize_t pwrite64(int fd, const void *data, size_t count, off64_t offset)
{
    REAL(pwrite64);
    return cannot_grow(fd, offset, count) ? -1 : real(fd, data, count, offset);
}

int mkdir(const char *path, mode_t mode)
{
    REAL(mkdir);
    return is_full() && access(path, F_OK) != 0 && refused(path) ? -1 : real(path, mode);
}
