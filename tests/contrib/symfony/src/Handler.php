<?php

namespace App;

use Symfony\Component\Messenger\Exception\UnrecoverableMessageHandlingException;
use Symfony\Component\Messenger\Handler\MessageHandlerInterface;

/** Records each try and waits for the file "go". "bad" always fails, and "flaky" does once. */
final class Handler implements MessageHandlerInterface
{
    public function __invoke(Message\SendMail $mail): void
    {
        file_put_contents('tries', "$mail->word\n", \FILE_APPEND);
        while (!file_exists('go')) {
            usleep(50_000);
        }
        if ('bad' === $mail->word) {
            throw new UnrecoverableMessageHandlingException('bad');
        }
        if ('flaky' === $mail->word && @mkdir('flaked')) {
            throw new \RuntimeException('flaky');
        }
        file_put_contents('handled', "$mail->word\n", \FILE_APPEND);
    }
}
