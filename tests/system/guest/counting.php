<?php
// Runs on the test host: prints numbered lines while it works, and keeps a ledger to compare with.
// With a queue it does one job of that spool, whose file holds its exit code and the file that ends
// it. Without one it is a consumer or a run, which ends once it has been signalled or told to.

function note(...$words) {
    $line = [getenv('QAGENT_WORKER_ID'), $GLOBALS['argv'][1], microtime(true), ...$words];
    file_put_contents('var/ledger', implode(' ', $line) . "\n", FILE_APPEND);
}

function there($name) {
    clearstatcache();
    return is_file("var/$name");
}

function take($queue) {
    foreach (glob("var/spool/$queue/*") as $job) {
        if (@rename($job, $own = 'var/taken/' . basename($job))) {
            note('took', basename($job));
            return explode(' ', trim(file_get_contents($own)));
        }
    }
    return [0, 'ledger'];
}

$lane = $argv[1];
$signalled = !str_ends_with($lane, 'consumer');
pcntl_async_signals(true);
pcntl_signal(SIGTERM, function () use (&$signalled) {
    note('signalled');
    $signalled = true;
});
$capabilities = preg_match('/^Cap(Eff|Amb):.*[1-9a-f]/m', file_get_contents('/proc/self/status'));
$shared = function_exists('opcache_get_status') && opcache_get_status(false);
note('began', posix_getpwuid(posix_getuid())['name'], $capabilities, (int) $shared);
[$code, $end] = getenv('QAGENT_QUEUE') ? take($lane) : [0, $argv[2]];
$kept = [str_repeat('x', $lane == 'long' ? 40 << 20 : 1)];
$pace = $lane == 'growing' ? 0.2 : getenv('PACE');
$lines = 0;
do {
    echo 'line ';  // so that most upgrades come in the middle of one
    usleep(there($end) && $signalled ? 1000 : (int) ($pace * 1e6));
    echo ++$lines, "\n";
    if ($lane == 'growing' && there('grow') && count($kept) < 200) {
        $kept[] = str_repeat('x', (2 << 20) - 8192);
        file_put_contents('var/grown', '.', FILE_APPEND);
    }
} while (!($signalled && there($end)));
note('ended', $code, $lines);
exit((int) $code);
