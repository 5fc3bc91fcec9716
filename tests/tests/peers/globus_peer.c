/* A client and a listener on the original Globus GASS Transfer library.
 *
 *   globus_peer get URL                  prints the body, the denial or the referral
 *   globus_peer put|append URL LENGTH    sends standard input; a LENGTH of 0 is "unknown"
 *   globus_peer deny CODE MESSAGE        prints a base URL, and denies every request
 *   globus_peer refer URL...             prints a base URL, and refers every request
 */
#include <globus_common.h>
#include <globus_gass_transfer.h>

static globus_byte_t buffer[8 << 20];
static int called;
static globus_size_t moved;
static globus_bool_t was_last;

static void check(int code) {
    if (code != GLOBUS_SUCCESS) {
        fprintf(stderr, "GASS error %d\n", code);
        exit(3);
    }
}

static void await_callback(int registered) {
    check(registered);
    while (!called) globus_poll_blocking();
    called = 0;
}

static void on_bytes(void *arg, globus_gass_transfer_request_t request, globus_byte_t *bytes,
                     globus_size_t length, globus_bool_t last) {
    moved = length;
    was_last = last;
    called = 1;
    globus_callback_signal_poll();
}

/* Listeners and requests are both plain integers, so this serves for either. */
static void on_ready(void *arg, int handle) {
    called = 1;
    globus_callback_signal_poll();
}

static int report(globus_gass_transfer_request_t request) {
    globus_gass_transfer_referral_t referral;
    switch (globus_gass_transfer_request_get_status(request)) {
    case GLOBUS_GASS_TRANSFER_REQUEST_DONE:
        return 0;
    case GLOBUS_GASS_TRANSFER_REQUEST_DENIED:
        fprintf(stderr, "denied %d %s\n", globus_gass_transfer_request_get_denial_reason(request),
                globus_gass_transfer_request_get_denial_message(request));
        return 1;
    case GLOBUS_GASS_TRANSFER_REQUEST_REFERRED:
        check(globus_gass_transfer_request_get_referral(request, &referral));
        fprintf(stderr, "referred %s\n", globus_gass_transfer_referral_get_url(&referral, 0));
        return 1;
    default:
        fprintf(stderr, "failed\n");
        return 1;
    }
}

static int is_pending(globus_gass_transfer_request_t request) {
    return globus_gass_transfer_request_get_status(request) == GLOBUS_GASS_TRANSFER_REQUEST_PENDING;
}

static int get(char *url) {
    globus_gass_transfer_request_t request;
    check(globus_gass_transfer_get(&request, NULL, url));
    while (is_pending(request) && !was_last) {
        await_callback(
            globus_gass_transfer_receive_bytes(request, buffer, sizeof buffer, 1, on_bytes, NULL));
        fwrite(buffer, 1, moved, stdout);
    }
    return report(request);
}

static int upload(int append, char *url, globus_size_t declared) {
    globus_gass_transfer_request_t request;
    globus_size_t length = fread(buffer, 1, sizeof buffer, stdin);
    check((append ? globus_gass_transfer_append : globus_gass_transfer_put)(&request, NULL, url, declared));
    if (is_pending(request)) {
        await_callback(
            globus_gass_transfer_send_bytes(request, buffer, length, GLOBUS_TRUE, on_bytes, NULL));
    }
    return report(request);
}

static int turn_away(int deny, char **words, int count) {
    globus_gass_transfer_listener_t listener;
    check(globus_gass_transfer_create_listener(&listener, NULL, "http"));
    printf("%s\n", globus_gass_transfer_listener_get_base_url(listener));
    fflush(stdout);
    for (;;) {
        globus_gass_transfer_request_t request;
        await_callback(globus_gass_transfer_register_listen(listener, on_ready, NULL));
        await_callback(globus_gass_transfer_register_accept(&request, NULL, listener, on_ready, NULL));
        check(deny ? globus_gass_transfer_deny(request, atoi(words[0]), words[1])
                   : globus_gass_transfer_refer(request, words, count));
    }
}

int main(int argc, char **argv) {
    check(globus_module_activate(GLOBUS_GASS_TRANSFER_MODULE));
    if (!strcmp(argv[1], "get")) return get(argv[2]);
    if (!strcmp(argv[1], "put") || !strcmp(argv[1], "append"))
        return upload(!strcmp(argv[1], "append"), argv[2], atol(argv[3]));
    return turn_away(!strcmp(argv[1], "deny"), argv + 2, argc - 2);
}
