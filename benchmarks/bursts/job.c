/* job SPOOL RECORDS: takes the first job of a spool directory, and does it.
 *
 * A job is a file named "NUMBER-MIB-BOOT-GROW-WORK", with the times in milliseconds. It stays small
 * for BOOT, grows evenly to MIB during GROW, and keeps that size for WORK. RECORDS gets the line
 * "took NUMBER PID TIME", and at the end "ended NUMBER PID TIME".
 */
#include <dirent.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096
#define HUGE_PAGE (2 << 20)
#define LONGEST_STEP 0.1

static void fail(const char *what) {
    perror(what);
    exit(1);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

/* In short steps, none of which counts for long: a job that is held must make no progress. */
static void spend(double seconds, double step, volatile char *memory, size_t size) {
    size_t touched = 0;
    for (double done = 0, before = now(); done < seconds;) {
        usleep(1e6 * (seconds - done < step ? seconds - done : step));
        double passed = now() - before;
        before += passed;
        done += passed < LONGEST_STEP ? passed : LONGEST_STEP;
        for (; touched < size && touched < size * done / seconds; touched += PAGE)
            memory[touched] = 1;
    }
}

int main(int argc, char **argv) {
    if (argc != 3) return fputs("usage: job SPOOL RECORDS\n", stderr), 2;
    int records = open(argv[2], O_WRONLY | O_APPEND);
    if (records < 0) fail(argv[2]);
    struct dirent **jobs;
    int count = chdir(argv[1]) ? -1 : scandir(".", &jobs, NULL, alphasort);
    if (count < 0) fail(argv[1]);

    for (int n = 0; n < count; n++) {
        int number, mib, boot, grow, work;
        const char *name = jobs[n]->d_name;
        if (sscanf(name, "%d-%d-%d-%d-%d", &number, &mib, &boot, &grow, &work) != 5) continue;
        if (unlink(name)) continue; /* another worker was first */
        dprintf(records, "took %d %d %f\n", number, getpid(), now());

        /* Huge pages cost the cores far less, where the kernel has them. */
        size_t size = (size_t)mib << 20;
        char *memory = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) fail("mmap");
        memory += -(uintptr_t)memory % HUGE_PAGE;
        madvise(memory, size, MADV_HUGEPAGE);

        spend(boot / 1e3, 0.05, NULL, 0);
        spend(grow / 1e3, 0.025, memory, size);
        spend(work / 1e3, 0.05, NULL, 0);
        dprintf(records, "ended %d %d %f\n", number, getpid(), now());
        break;
    }
    return 0;
}
