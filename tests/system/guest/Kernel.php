<?php

namespace App\Console;

use Illuminate\Console\Scheduling\Schedule;

// Has tasks for four minutes. Each notes its start and its end in a file named after the application.
final class Kernel extends \Illuminate\Foundation\Console\Kernel
{
    private const VAR = '/srv/shop/var';

    protected function schedule(Schedule $schedule): void
    {
        $first = is_file(self::VAR.'/first-minute') ? (int) file_get_contents(self::VAR.'/first-minute') : 0;
        $minute = intdiv(time(), 60) - $first;
        $during = fn (int $minutes) => $minute >= 0 && $minute < $minutes;

        $schedule->call(fn () => self::work('tick', 0))->everyMinute()->when($during(4));
        $schedule->command('app:background')->everyMinute()->when($during(4))
            ->withoutOverlapping()->runInBackground();
        $schedule->command('app:long')->everyMinute()->when($during(1))->withoutOverlapping();
    }

    protected function commands(): void
    {
        // To the middle of the next minute, however late it has begun.
        $this->command('app:background', fn () => Kernel::work('background', 90 - time() % 60));
        $this->command('app:long', fn () => Kernel::work('long', 180));
    }

    public static function work(string $name, int $seconds): void
    {
        $user = posix_getpwuid(posix_geteuid())['name'];
        $detail = getenv('RELEASE').",$user,".(opcache_get_status(false) ? 'shared' : 'plain');
        $note = fn (string $event) => file_put_contents(
            self::VAR.'/'.basename(base_path()),
            "$name $event ".microtime(true)." $detail\n",
            FILE_APPEND,
        );
        $note('start');
        sleep($seconds);
        $note('end');
    }
}
