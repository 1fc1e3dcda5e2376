/* worker PORT RECORDS BOOT_MS JOB_MS BATCH VHOST QUEUE
 *
 * A task that costs almost no CPU, so that the scheduler is what gets measured. It boots, takes up
 * to BATCH messages, works, acknowledges them, and appends a line to RECORDS:
 * STARTED TOOK ENDED BODY..., with times from the monotonic clock.
 */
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

int main(int argc, char **argv) {
    double started = now();
    need(argc == 8, "run without PORT RECORDS BOOT_MS JOB_MS BATCH VHOST QUEUE");
    int boot = atoi(argv[3]), job = atoi(argv[4]), batch = atoi(argv[5]);
    if (boot) usleep(1000 * boot);

    amqp_connection_state_t link = amqp_new_connection();
    need(!amqp_socket_open(amqp_tcp_socket_new(link), "127.0.0.1", atoi(argv[1])), "connect");
    need_reply(amqp_login(link, argv[6], 0, AMQP_DEFAULT_FRAME_SIZE, 0, AMQP_SASL_METHOD_PLAIN,
                          "guest", "guest"), "log in");
    need(amqp_channel_open(link, 1) != NULL, "open a channel");

    char *bodies;
    size_t length;
    FILE *list = open_memstream(&bodies, &length);
    int taken = 0;
    for (; taken < batch; taken++) {
        amqp_rpc_reply_t reply = amqp_basic_get(link, 1, amqp_cstring_bytes(argv[7]), 0);
        need_reply(reply, "get a message");
        if (reply.reply.id != AMQP_BASIC_GET_OK_METHOD) break;
        amqp_message_t message;
        need_reply(amqp_read_message(link, 1, &message, 0), "read a message");
        fprintf(list, " %.*s", (int)message.body.len, (char *)message.body.bytes);
    }
    fclose(list);

    double took = now();
    if (taken) {
        if (job) usleep(1000 * job);
        need(!amqp_basic_ack(link, 1, taken, 1), "acknowledge");
    }
    /* Closing the channel first is what makes sure that the acknowledgement has counted. */
    need_reply(amqp_channel_close(link, 1, AMQP_REPLY_SUCCESS), "close the channel");
    need_reply(amqp_connection_close(link, AMQP_REPLY_SUCCESS), "close the connection");

    int records = open(argv[2], O_WRONLY | O_APPEND);
    need(dprintf(records, "%.6f %.6f %.6f%s\n", started, took, now(), bodies) > 0, "record");
    return 0;
}
