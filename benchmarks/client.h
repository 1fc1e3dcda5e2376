/* What the benchmark's workers share: the clock, and the way to the private broker. */
#include <amqp.h>
#include <amqp_tcp_socket.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void need(int ok, const char *step) {
    if (!ok) {
        fprintf(stderr, "worker: cannot %s\n", step);
        exit(1);
    }
}

static void need_reply(amqp_rpc_reply_t reply, const char *step) {
    need(reply.reply_type == AMQP_RESPONSE_NORMAL, step);
}

/* Opens channel 1. */
static amqp_connection_state_t open_link(int port, const char *vhost) {
    amqp_connection_state_t link = amqp_new_connection();
    need(!amqp_socket_open(amqp_tcp_socket_new(link), "127.0.0.1", port), "connect");
    need_reply(amqp_login(link, vhost, 0, AMQP_DEFAULT_FRAME_SIZE, 0, AMQP_SASL_METHOD_PLAIN,
                          "guest", "guest"), "log in");
    need(amqp_channel_open(link, 1) != NULL, "open a channel");
    return link;
}

/* Closing the channel first is what makes sure that an acknowledgement has counted. */
static void close_link(amqp_connection_state_t link) {
    need_reply(amqp_channel_close(link, 1, AMQP_REPLY_SUCCESS), "close the channel");
    need_reply(amqp_connection_close(link, AMQP_REPLY_SUCCESS), "close the connection");
}
