/* consumer [-b BOOT_MS] [-n JOBS] [-e CODE | -k] [-a] PORT VHOST QUEUE RECORDS OUTAGE
 *
 * A worker that mostly sleeps, and fails on request. A message is "NUMBER MILLISECONDS KIND":
 *   good    is acknowledged
 *   bad     is rejected for good, and the worker exits 1
 *   poison  makes the worker exit 1 with no answer, so the broker puts it back
 * While the file OUTAGE exists, the worker exits 1 at the end of its boot or of its job.
 *
 * -n ends it after that many jobs: with exit code 0, with CODE, or for -k by SIGKILL.
 * TERM ends it after the job in hand. With -a, a second TERM ends it at once.
 * It appends "EVENT TIME PID NUMBER" to RECORDS for: started, took, done and failed.
 */
#include <signal.h>
#include <string.h>

#include "../client.h"

#define IDLE_MS 10

static volatile sig_atomic_t stopping, abort_on_second;
static int records;

static void on_term(int number) {
    if (stopping && abort_on_second) _exit(128 + number);
    stopping = 1;
}

static void record(const char *event, int number) {
    need(dprintf(records, "%s %.6f %d %d\n", event, now(), getpid(), number) > 0, "record");
}

/* A signal does not shorten it. */
static void spend(int milliseconds) {
    struct timespec left = {milliseconds / 1000, milliseconds % 1000 * 1000000L};
    while (milliseconds && nanosleep(&left, &left)) continue;
}

/* Whether there was a message. */
static int handle_one(amqp_connection_state_t link, const char *queue, const char *outage) {
    amqp_maybe_release_buffers(link);
    amqp_rpc_reply_t reply = amqp_basic_get(link, 1, amqp_cstring_bytes(queue), 0);
    need_reply(reply, "get a message");
    if (reply.reply.id != AMQP_BASIC_GET_OK_METHOD) return 0;
    uint64_t tag = ((amqp_basic_get_ok_t *)reply.reply.decoded)->delivery_tag;

    amqp_message_t message;
    need_reply(amqp_read_message(link, 1, &message, 0), "read a message");
    char body[64], kind[16];
    int number, milliseconds;
    snprintf(body, sizeof body, "%.*s", (int)message.body.len, (char *)message.body.bytes);
    amqp_destroy_message(&message);
    need(sscanf(body, "%d %d %15s", &number, &milliseconds, kind) == 3, "understand a message");

    record("took", number);
    spend(milliseconds);
    if (!strcmp(kind, "good") && access(outage, F_OK)) {
        need(!amqp_basic_ack(link, 1, tag, 0), "acknowledge");
        record("done", number);
        return 1;
    }
    record("failed", number);
    if (!strcmp(kind, "bad")) {
        need(!amqp_basic_reject(link, 1, tag, 0), "reject");
        close_link(link);
    }
    exit(1);
}

int main(int argc, char **argv) {
    int boot = 0, jobs = -1, code = 0, by_signal = 0;
    for (int option; (option = getopt(argc, argv, "b:n:e:ka")) != -1;) {
        need(option != '?', "understand its options");
        if (option == 'b') boot = atoi(optarg);
        if (option == 'n') jobs = atoi(optarg);
        if (option == 'e') code = atoi(optarg);
        if (option == 'k') by_signal = 1;
        if (option == 'a') abort_on_second = 1;
    }
    need(argc - optind == 5, "run without PORT VHOST QUEUE RECORDS OUTAGE");
    argv += optind;
    signal(SIGTERM, on_term);
    records = open(argv[3], O_WRONLY | O_APPEND);
    record("started", -1);
    spend(boot);
    if (!access(argv[4], F_OK)) return 1;

    amqp_connection_state_t link = open_link(atoi(argv[0]), argv[1]);
    while (jobs && !stopping) {
        if (!handle_one(link, argv[2], argv[4])) spend(IDLE_MS);
        else if (jobs > 0) jobs--;
    }
    close_link(link);
    if (stopping) return 0;
    if (by_signal) raise(SIGKILL);
    return code;
}
