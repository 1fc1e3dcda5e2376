<?php

// Tells qagent what a Messenger worker is doing. Copy this file to src/EventSubscriber/.
// Outside qagent it does nothing.

declare(strict_types=1);

namespace App\EventSubscriber;

use Symfony\Component\EventDispatcher\EventSubscriberInterface;
use Symfony\Component\Messenger\Event\AbstractWorkerMessageEvent;
use Symfony\Component\Messenger\Event\WorkerMessageFailedEvent;
use Symfony\Component\Messenger\Event\WorkerMessageHandledEvent;
use Symfony\Component\Messenger\Event\WorkerMessageReceivedEvent;
use Symfony\Component\Messenger\Event\WorkerMessageRetriedEvent;
use Symfony\Component\Messenger\Event\WorkerRunningEvent;
use Symfony\Component\Messenger\Event\WorkerStartedEvent;

final class QagentSubscriber implements EventSubscriberInterface
{
    private const ALIVE_INTERVAL = 5.0;

    /** @var resource|null */
    private $pipe = null;
    /** When each message in hand was received. Batch handlers hold several. */
    private \WeakMap $received;
    private float $aliveAt = -\INF;

    public function __construct()
    {
        $this->received = new \WeakMap();
    }

    public static function getSubscribedEvents(): array
    {
        // The list is compiled into the container, so it must not depend on the environment.
        return [
            WorkerStartedEvent::class => 'onStarted',
            WorkerRunningEvent::class => 'onRunning',
            WorkerMessageReceivedEvent::class => ['onReceived', -1024], // after any veto
            WorkerMessageHandledEvent::class => ['onHandled', 1024],
            WorkerMessageFailedEvent::class => ['onFailed', 1024], // before the retry
            WorkerMessageRetriedEvent::class => 'onRetried',
        ];
    }

    public function onStarted(): void
    {
        $this->pipe ??= self::open();
        $this->send(['event' => 'alive']);
    }

    public function onRunning(WorkerRunningEvent $event): void
    {
        if (self::now() - $this->aliveAt >= self::ALIVE_INTERVAL) {
            $this->aliveAt = self::now();
            $this->send(['event' => 'alive', 'idle' => 0 === \count($this->received)]);
        }
    }

    public function onReceived(WorkerMessageReceivedEvent $event): void
    {
        if ($this->pipe && $event->shouldHandle()) {
            $this->received[$event->getEnvelope()->getMessage()] = self::now();
            $this->report('received', $event);
        }
    }

    public function onHandled(WorkerMessageHandledEvent $event): void
    {
        $this->report('handled', $event, $this->finish($event));
    }

    public function onFailed(WorkerMessageFailedEvent $event): void
    {
        $this->report('failed', $event, $this->finish($event));
    }

    public function onRetried(WorkerMessageRetriedEvent $event): void
    {
        $this->report('retried', $event);
    }

    private function finish(AbstractWorkerMessageEvent $event): ?float
    {
        $message = $event->getEnvelope()->getMessage();
        $began = $this->received[$message] ?? null;
        unset($this->received[$message]);

        return null === $began ? null : round(self::now() - $began, 6);
    }

    private function report(string $kind, AbstractWorkerMessageEvent $event, ?float $duration = null): void
    {
        $this->send([
            'event' => $kind,
            'queue' => substr($event->getReceiverName(), 0, 255),
            'class' => substr(get_debug_type($event->getEnvelope()->getMessage()), 0, 255),
            'duration' => $duration,
        ]);
    }

    private function send(array $fields): void
    {
        if ($this->pipe) {
            // A full or closed pipe costs the event, never the message.
            @fwrite($this->pipe, json_encode($fields, \JSON_INVALID_UTF8_SUBSTITUTE)."\n");
        }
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
