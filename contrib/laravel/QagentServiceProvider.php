<?php

// Tells qagent what a queue worker is doing. Copy this file to app/Providers/, and list the class
// with the application's providers. Outside qagent it does nothing.

declare(strict_types=1);

namespace App\Providers;

use Illuminate\Contracts\Events\Dispatcher;
use Illuminate\Contracts\Queue\Job;
use Illuminate\Queue\Events\JobExceptionOccurred;
use Illuminate\Queue\Events\JobProcessed;
use Illuminate\Queue\Events\JobProcessing;
use Illuminate\Queue\Events\Looping;
use Illuminate\Queue\Events\WorkerStopping;
use Illuminate\Support\ServiceProvider;

final class QagentServiceProvider extends ServiceProvider
{
    private const ALIVE_INTERVAL = 5.0;

    /** @var resource|null */
    private $pipe = null;
    private ?Job $job = null;
    private float $receivedAt = 0.0;
    private float $aliveAt = -\INF;

    public function boot(Dispatcher $events): void
    {
        if (!$this->pipe = self::open()) {
            return;
        }
        $events->listen(Looping::class, fn () => $this->onLooping());
        $events->listen(JobProcessing::class, fn ($event) => $this->onReceived($event->job));
        $events->listen(JobProcessed::class, fn ($event) => $this->onEnded($event->job, false));
        $events->listen(JobExceptionOccurred::class, fn ($event) => $this->onEnded($event->job, true));
        // A worker stops with a job in hand when the job has timed out.
        $events->listen(WorkerStopping::class, fn () => $this->onEnded($this->job, true));
    }

    private function onLooping(): void
    {
        $this->job = null;
        if (self::now() - $this->aliveAt >= self::ALIVE_INTERVAL) {
            $this->aliveAt = self::now();
            $this->send(['event' => 'alive', 'idle' => true]);
        }
    }

    private function onReceived(Job $job): void
    {
        // A job that another runs synchronously is part of that one.
        if (null === $this->job) {
            $this->job = $job;
            $this->receivedAt = self::now();
            $this->report('received', $job);
        }
    }

    private function onEnded(?Job $job, bool $interrupted): void
    {
        if (null === $job || $job !== $this->job) {
            return;
        }
        $this->job = null;
        // A job can also fail or release itself, and return as if all were well.
        $again = !$job->hasFailed() && ($job->isReleased() || $interrupted && !$job->isDeleted());
        $failed = $interrupted || $again || $job->hasFailed();
        $this->report($failed ? 'failed' : 'handled', $job, round(self::now() - $this->receivedAt, 6));
        if ($again) {
            $this->report('retried', $job);
        }
    }

    private function report(string $kind, Job $job, ?float $duration = null): void
    {
        try {
            $class = (string) $job->resolveName();
        } catch (\Throwable) {
            $class = ''; // a damaged payload is the worker's to report
        }
        $this->send([
            'event' => $kind,
            'queue' => substr((string) $job->getQueue(), 0, 255),
            'class' => substr($class, 0, 255),
            'duration' => $duration,
        ]);
    }

    private function send(array $fields): void
    {
        // A full or closed pipe costs the event, never the job.
        @fwrite($this->pipe, json_encode($fields, \JSON_INVALID_UTF8_SUBSTITUTE)."\n");
    }

    /** @return resource|null */
    private static function open()
    {
        $descriptor = (string) getenv('QAGENT_EVENTS_FD');
        $pipe = preg_match('/^\d+$/', $descriptor) ? @fopen("php://fd/$descriptor", 'w') : false;
        // A wrapper may pass on the variable and not the descriptor, which is then some other file.
        if (!$pipe || 0010000 !== (fstat($pipe)['mode'] & 0170000)) {
            return null;
        }
        stream_set_blocking($pipe, false);

        return $pipe;
    }

    private static function now(): float
    {
        return hrtime(true) / 1e9;
    }
}
