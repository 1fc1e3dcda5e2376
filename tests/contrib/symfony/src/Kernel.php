<?php

namespace App;

use Symfony\Bundle\FrameworkBundle\FrameworkBundle;
use Symfony\Bundle\FrameworkBundle\Kernel\MicroKernelTrait;
use Symfony\Component\DependencyInjection\Loader\Configurator\ContainerConfigurator;

final class Kernel extends \Symfony\Component\HttpKernel\Kernel
{
    use MicroKernelTrait;

    public function registerBundles(): iterable
    {
        return [new FrameworkBundle()];
    }

    public function getProjectDir(): string
    {
        return \dirname(__DIR__);
    }

    protected function configureContainer(ContainerConfigurator $container): void
    {
        $container->import('../config/packages/messenger.yaml');
        $container->extension('framework', ['secret' => 'test', 'router' => ['utf8' => true]]);
        $services = $container->services()->defaults()->autoconfigure();
        $services->set(EventSubscriber\QagentSubscriber::class);
        $services->set(Handler::class);
        $services->alias('bus', 'messenger.default_bus')->public();
    }
}
