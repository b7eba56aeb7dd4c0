/* Preloaded into DCMTK and Orthanc, which can only listen on every interface. */
#define _GNU_SOURCE
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int fd, const struct sockaddr *wanted, socklen_t size)
{
    union {
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } local;

    switch (wanted->sa_family) {
    case AF_INET:
        local.v4 = *(const struct sockaddr_in *)wanted;
        local.v4.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        return syscall(SYS_bind, fd, &local, sizeof local.v4);
    case AF_INET6:
        local.v6 = *(const struct sockaddr_in6 *)wanted;
        local.v6.sin6_addr = in6addr_loopback;
        return syscall(SYS_bind, fd, &local, sizeof local.v6);
    default:
        return syscall(SYS_bind, fd, wanted, size);
    }
}
