<?php

return [
    Symfony\Bundle\FrameworkBundle\FrameworkBundle::class => ['all' => true],
    App\Doctrine\DoctrineBundle::class => ['all' => true],
];
