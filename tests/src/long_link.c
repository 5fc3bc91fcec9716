/* long_link MICROSECONDS LOSS: makes two network namespaces, each with a tun device called `wire`,
 * and passes each packet to the other side after that time, but for the share LOSS of them. It prints
 * the id of a process in the first namespace, and is itself in the second. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <net/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#define LONGEST 9000
/* Packets on their way in one direction. More wait in the device's own queue. */
#define CAPACITY 8192

struct lane {
    int from, to;
    unsigned short random[3];
    uint64_t taken, passed;
    int64_t due[CAPACITY];
    ssize_t length[CAPACITY];
    unsigned char packet[CAPACITY][LONGEST];
};

static int64_t delay;
static double loss;

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static int device_in_new_namespace(void) {
    struct ifreq settings = {.ifr_name = "wire", .ifr_flags = IFF_TUN | IFF_NO_PI};
    int device = unshare(CLONE_NEWNET) ? -1 : open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (device < 0 || ioctl(device, TUNSETIFF, &settings)) {
        perror("cannot make a tun device in a namespace");
        exit(1);
    }
    return device;
}

static void *carry(void *argument) {
    struct lane *lane = argument;
    for (;;) {
        int64_t now = nanoseconds();
        for (; lane->passed < lane->taken && lane->due[lane->passed % CAPACITY] <= now; lane->passed++) {
            size_t slot = lane->passed % CAPACITY;
            /* It fails only while the other device is down. */
            (void)!write(lane->to, lane->packet[slot], lane->length[slot]);
        }
        int has_room = 1;
        for (int burst = 0; burst < 64 && (has_room = lane->taken - lane->passed < CAPACITY); burst++) {
            size_t slot = lane->taken % CAPACITY;
            if ((lane->length[slot] = read(lane->from, lane->packet[slot], LONGEST)) <= 0)
                break;
            lane->due[slot] = now + delay;
            lane->taken += erand48(lane->random) >= loss;
        }
        int is_empty = lane->passed == lane->taken;
        int64_t wait = is_empty ? 0 : lane->due[lane->passed % CAPACITY] - nanoseconds();
        struct timespec timeout = {wait / 1000000000, wait % 1000000000};
        struct pollfd input = {lane->from, has_room ? POLLIN : 0, 0};
        if (is_empty || wait > 0)
            ppoll(&input, 1, is_empty ? NULL : &timeout, NULL);
    }
}

int main(int count, char **arguments) {
    static struct lane lanes[2];
    if (count != 3)
        return 2;
    delay = 1000 * atoll(arguments[1]);
    loss = atof(arguments[2]);

    int first = device_in_new_namespace();
    pid_t holder = fork();
    if (holder == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        return pause();
    }
    int second = device_in_new_namespace();
    lanes[0].from = lanes[1].to = first;
    lanes[0].to = lanes[1].from = second;
    lanes[0].random[0] = 1;
    printf("%d\n", holder);
    fflush(stdout);

    pthread_t other;
    pthread_create(&other, NULL, carry, &lanes[0]);
    carry(&lanes[1]);
}
