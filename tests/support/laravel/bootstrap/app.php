<?php

use Illuminate\Contracts;

$app = new Illuminate\Foundation\Application(dirname(__DIR__));
$app->singleton(Contracts\Console\Kernel::class, App\Console\Kernel::class);
$app->singleton(Contracts\Debug\ExceptionHandler::class, Illuminate\Foundation\Exceptions\Handler::class);

return $app;
