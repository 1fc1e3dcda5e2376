<?php

namespace App\Console;

use App\Jobs\SendMail;

final class Kernel extends \Illuminate\Foundation\Console\Kernel
{
    protected function commands(): void
    {
        $this->command('app:install', function () {
            $this->call('queue:table');
            $this->call('queue:failed-table');

            return $this->call('migrate', ['--force' => true]);
        });
        $this->command('app:send {words?*} {--delay=0} {--queue=}', function () {
            foreach ($this->argument('words') as $word) {
                $delay = (int) $this->option('delay') ?: null;
                dispatch(new SendMail($word))->onQueue($this->option('queue'))->delay($delay);
            }
        });
    }
}
