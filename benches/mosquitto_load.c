/* One publisher and SUBSCRIBERS subscribers over 10,000 topics, one value and its time in a message, at QoS 0.
 * The publisher keeps within a window, so that none is dropped. It prints the messages delivered a second.
 *
 * mosquitto_load PORT SUBSCRIBERS SECONDS
 */
#include <mosquitto.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { TAGS = 10000, WINDOW = 900, MOST = 11 };

static long delivered, subscribed;

static void count(struct mosquitto *client, void *own, const struct mosquitto_message *message) {
    (void)client, (void)own, (void)message, delivered++;
}

static void granted(struct mosquitto *client, void *own, int id, int topics, const int *levels) {
    (void)client, (void)own, (void)id, (void)topics, (void)levels, subscribed++;
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int subscribers = atoi(argv[2]);
    struct mosquitto *clients[MOST];
    struct pollfd sockets[MOST];
    mosquitto_lib_init();
    for (int i = 0; i <= subscribers; i++) {
        clients[i] = mosquitto_new(NULL, true, NULL);
        if (mosquitto_connect(clients[i], "127.0.0.1", atoi(argv[1]), 60)) return perror(argv[0]), 1;
        mosquitto_message_callback_set(clients[i], count);
        mosquitto_subscribe_callback_set(clients[i], granted);
        if (i > 0) mosquitto_subscribe(clients[i], NULL, "m/#", 0);
        do mosquitto_loop(clients[i], 100, 1);
        while (subscribed < i);
        sockets[i] = (struct pollfd){mosquitto_socket(clients[i]), POLLIN, 0};
    }
    double start = seconds();
    for (long sent = 0; seconds() < start + atoi(argv[3]);) {
        for (char topic[16]; sent - delivered / subscribers < WINDOW; sent++) {
            double sample[2] = {(double)sent + 0.5, start};
            snprintf(topic, sizeof topic, "m/t%ld", sent % TAGS);
            mosquitto_publish(clients[0], NULL, topic, sizeof sample, sample, 0, false);
        }
        if (mosquitto_want_write(clients[0])) mosquitto_loop_write(clients[0], WINDOW);
        poll(sockets + 1, (nfds_t)subscribers, 10);
        for (int i = 1; i <= subscribers; i++) {
            for (long before = -1; sockets[i].revents && before != delivered;) {
                before = delivered;
                mosquitto_loop_read(clients[i], 1);
            }
        }
    }
    printf("%.0f\n", (double)delivered / (seconds() - start));
}
