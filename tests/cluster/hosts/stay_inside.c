// Preloaded on every test host. It refuses to connect anywhere but loopback and the hosts' subnet,
// 192.0.2.0/24. Ray would otherwise aim a socket at a public DNS server to learn its own address.
// When that is refused, it looks its host's name up in /etc/hosts.

#define _GNU_SOURCE
#include <errno.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_inside_v4(uint32_t in_network_order) {
    const uint32_t address = ntohl(in_network_order);
    return address == INADDR_ANY || address >> 24 == 127 || address >> 8 == 0xC00002;
}

static bool is_inside(const struct sockaddr* address) {
    if (address->sa_family == AF_INET)
        return is_inside_v4(((const struct sockaddr_in*)address)->sin_addr.s_addr);
    if (address->sa_family != AF_INET6) return true;
    const struct in6_addr* v6 = &((const struct sockaddr_in6*)address)->sin6_addr;
    if (IN6_IS_ADDR_V4MAPPED(v6)) return is_inside_v4(v6->s6_addr32[3]);
    return IN6_IS_ADDR_LOOPBACK(v6) || IN6_IS_ADDR_UNSPECIFIED(v6);
}

int connect(int socket, const struct sockaddr* address, socklen_t length) {
    if (address && !is_inside(address)) {
        errno = ENETUNREACH;
        return -1;
    }
    return syscall(SYS_connect, socket, address, length);
}
