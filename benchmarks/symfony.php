<?php

// `symfony.php messenger:consume QUEUE`: Symfony's own command and AMQP transport, with no
// framework or application around them. It appends the same lines to $RECORDS as worker.c.

use Symfony\Component\Console\Application;
use Symfony\Component\EventDispatcher\EventDispatcher;
use Symfony\Component\Messenger\Bridge\Amqp\Transport\AmqpTransportFactory;
use Symfony\Component\Messenger\Command\ConsumeMessagesCommand;
use Symfony\Component\Messenger\Envelope;
use Symfony\Component\Messenger\Handler\HandlersLocator;
use Symfony\Component\Messenger\MessageBus;
use Symfony\Component\Messenger\Middleware\HandleMessageMiddleware;
use Symfony\Component\Messenger\RoutableMessageBus;
use Symfony\Component\Messenger\Transport\Serialization\PhpSerializer;

$started = hrtime(true) / 1e9;
foreach (['Console', 'EventDispatcher', 'Messenger', 'Messenger/Bridge/Amqp'] as $component) {
    require "Symfony/Component/$component/autoload.php";
}

$serializer = new class() extends PhpSerializer {
    public function decode(array $encodedEnvelope): Envelope
    {
        return new Envelope((object) ['body' => $encodedEnvelope['body']]);
    }
};

$transports = new class($serializer) implements Psr\Container\ContainerInterface {
    public function __construct(private PhpSerializer $serializer)
    {
    }

    public function has(string $queue): bool
    {
        return true;
    }

    public function get(string $queue): object
    {
        $options = ['auto_setup' => false, 'queues' => [$queue => []]];

        return (new AmqpTransportFactory())->createTransport(getenv('DSN'), $options, $this->serializer);
    }
};

$handler = function (stdClass $message) use ($started): void {
    $took = hrtime(true) / 1e9;
    usleep(1000 * (int) getenv('JOB_MS'));
    $line = sprintf("%.6f %.6f %.6f %s\n", $started, $took, hrtime(true) / 1e9, $message->body);
    file_put_contents(getenv('RECORDS'), $line, \FILE_APPEND);
};

$bus = new MessageBus([new HandleMessageMiddleware(new HandlersLocator(['*' => [$handler]]))]);
$application = new Application();
$application->add(new ConsumeMessagesCommand(new RoutableMessageBus($transports, $bus), $transports, new EventDispatcher()));
$application->run();
