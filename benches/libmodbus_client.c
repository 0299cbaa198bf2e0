/* Reads input registers flat out with libmodbus: BLOCKS blocks of COUNT, 200 apart, on each of CLIENTS connections.
 * It prints the requests of each second, until it is killed.
 *
 * libmodbus_client PORT COUNT BLOCKS CLIENTS
 */
#include <modbus/modbus.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int port, count, blocks;
static atomic_long answered;

static void *poll_device(void *unused) {
    modbus_t *context = modbus_new_tcp("127.0.0.1", port);
    uint16_t registers[MODBUS_MAX_READ_REGISTERS];
    modbus_set_response_timeout(context, 5, 0);
    if (modbus_connect(context) == 0) {
        for (int block = 0; modbus_read_input_registers(context, 200 * block, count, registers) == count; answered++) {
            block = (block + 1) % blocks;
        }
    }
    perror("libmodbus_client");
    exit(1);
    return unused;
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    port = atoi(argv[1]), count = atoi(argv[2]), blocks = atoi(argv[3]);
    setvbuf(stdout, NULL, _IOLBF, 0);
    pthread_t thread;
    for (int client = atoi(argv[4]); client > 0; client--) pthread_create(&thread, NULL, poll_device, NULL);
    for (;;) {
        sleep(1);
        printf("%ld\n", atomic_exchange(&answered, 0));
    }
}
