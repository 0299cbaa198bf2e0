/* A libmodbus server for any number of clients, on a free loopback port that it prints.
 * Each connection has 100 input registers of its own. With an argument they all count its requests.
 */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { REGISTERS = 100, MOST_DESCRIPTORS = 1024 };

int main(int argc, char **argv) {
    static uint16_t counts[MOST_DESCRIPTORS];
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *tables = modbus_mapping_new(0, 0, 0, REGISTERS);
    int listener = modbus_tcp_listen(context, MOST_DESCRIPTORS), ready = epoll_create1(0);
    struct sockaddr_in address;
    socklen_t length = sizeof address;
    if (getsockname(listener, (struct sockaddr *)&address, &length) < 0) return perror(argv[0]), 1;
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);

    struct epoll_event events[64];
    epoll_ctl(ready, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {.fd = listener}});
    for (;;) {
        for (int event = epoll_wait(ready, events, 64, -1) - 1; event >= 0; event--) {
            int client = events[event].data.fd, size;
            uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
            if (client == listener) {
                /* libmodbus uses select, which takes no higher one. */
                if ((client = accept(listener, NULL, NULL)) >= MOST_DESCRIPTORS) return 1;
                epoll_ctl(ready, EPOLL_CTL_ADD, client, &(struct epoll_event){EPOLLIN, {.fd = client}});
            } else if (modbus_set_socket(context, client), (size = modbus_receive(context, request)) < 0) {
                close(client);
            } else {
                counts[client]++;
                for (int i = 0; argc > 1 && i < REGISTERS; i++) tables->tab_input_registers[i] = counts[client];
                modbus_reply(context, request, size, tables);
            }
        }
    }
}
