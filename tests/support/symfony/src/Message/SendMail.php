<?php

namespace App\Message;

final class SendMail
{
    public function __construct(public string $word)
    {
    }
}
