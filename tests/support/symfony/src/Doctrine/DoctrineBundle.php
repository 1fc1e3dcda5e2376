<?php

namespace App\Doctrine;

use Symfony\Component\DependencyInjection\ContainerBuilder;
use Symfony\Component\DependencyInjection\Definition;
use Symfony\Component\DependencyInjection\Extension\Extension;
use Symfony\Component\DependencyInjection\Extension\ExtensionInterface;
use Symfony\Component\HttpKernel\Bundle\Bundle;
use Symfony\Component\Messenger\Bridge\Doctrine\Transport\DoctrineTransportFactory;

/** Debian has no DoctrineBundle. This hands the URL of doctrine.yaml to the real transport. */
final class DoctrineBundle extends Bundle
{
    public function getContainerExtension(): ExtensionInterface
    {
        return new class() extends Extension {
            public function getAlias(): string
            {
                return 'doctrine';
            }

            public function load(array $configs, ContainerBuilder $container): void
            {
                $container->register(DoctrineTransportFactory::class)
                    ->addArgument(new Definition(Registry::class, [$configs[0]['dbal']['url']]))
                    ->addTag('messenger.transport_factory');
            }
        };
    }
}
