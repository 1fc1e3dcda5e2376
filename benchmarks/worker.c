/* worker PORT RECORDS BOOT_MS JOB_MS BATCH VHOST QUEUE
 *
 * A task that costs almost no CPU, so that the scheduler is what gets measured. It boots, takes up
 * to BATCH messages, works, acknowledges them, and appends a line to RECORDS:
 * STARTED TOOK ENDED BODY..., with times from the monotonic clock.
 */
#include "client.h"

int main(int argc, char **argv) {
    double started = now();
    need(argc == 8, "run without PORT RECORDS BOOT_MS JOB_MS BATCH VHOST QUEUE");
    int boot = atoi(argv[3]), job = atoi(argv[4]), batch = atoi(argv[5]);
    if (boot) usleep(1000 * boot);

    amqp_connection_state_t link = open_link(atoi(argv[1]), argv[6]);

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
    close_link(link);

    int records = open(argv[2], O_WRONLY | O_APPEND);
    need(dprintf(records, "%.6f %.6f %.6f%s\n", started, took, now(), bodies) > 0, "record");
    return 0;
}
