<?php

// Runs before a Symfony application's bin/console, which alone knows how to make its kernel.

namespace Symfony\Bundle\FrameworkBundle\Console;

use Symfony\Component\Config\Definition\Processor;
use Symfony\Component\DependencyInjection\Compiler;
use Symfony\Component\DependencyInjection\Compiler\ValidateEnvPlaceholdersPass;
use Symfony\Component\DependencyInjection\ContainerBuilder;

require __DIR__.'/answer.php';

/** Takes the place of the console, to be handed the kernel. No container is compiled or cached. */
class Application
{
    public function __construct($kernel)
    {
        \Qagent\answer(function () use ($kernel) {
            $container = \Closure::bind(function () {
                $this->initializeBundles();

                return $this->buildContainer();
            }, $kernel, get_class($kernel))();
            // Here bundles add their part.
            $container->getCompilerPassConfig()->getMergePass()->process($container);

            $layers = [['framework' => ['messenger' => messenger($container)]]];
            // As written: Doctrine's defaults, such as the user root, would pass for settings.
            foreach ($container->getExtensionConfig('doctrine') as $each) {
                $layers[] = ['doctrine' => ['dbal' => $each['dbal'] ?? null]];
            }
            $layers[] = ['parameters' => array_filter($container->getParameterBag()->all(), 'is_scalar')];
            $layers = $container->resolveEnvPlaceholders($layers);

            return [
                'environment' => $kernel->getEnvironment(),
                'layers' => $layers,
                'variables' => variables($container, $layers),
                'schedules' => schedules($container),
            ];
        });
    }
}

/** As debug:config finds it. */
function messenger(ContainerBuilder $container): array
{
    $pass = new ValidateEnvPlaceholdersPass();
    $pass->process($container);
    if (!$framework = $pass->getExtensionConfig()['framework'] ?? null) {
        $configs = $container->getParameterBag()->resolveValue($container->getExtensionConfig('framework'));
        $tree = $container->getExtension('framework')->getConfiguration($configs, $container);
        $framework = (new Processor())->processConfiguration($tree, $configs);
    }

    return $framework['messenger'] ?? [];
}

/** The names that the Scheduler's own compiler pass would find, or null if that is not known. */
function schedules(ContainerBuilder $container): ?array
{
    try {
        // These turn attributes into tags.
        (new Compiler\ResolveClassPass())->process($container);
        (new Compiler\RegisterAutoconfigureAttributesPass())->process($container);
        (new Compiler\AttributeAutoconfigurationPass())->process($container);
        (new Compiler\ResolveInstanceofConditionalsPass())->process($container);
    } catch (\Throwable $error) {
        return null;
    }
    $names = [];
    foreach (['scheduler.schedule_provider' => 'name', 'scheduler.task' => 'schedule'] as $tag => $key) {
        foreach ($container->findTaggedServiceIds($tag) as $uses) {
            foreach ($uses as $use) {
                $names[] = $use[$key] ?? 'default';
            }
        }
    }

    return array_values(array_unique($names));
}

/** The value of each %env(...)% with its processors applied, and of the variable in it. */
function variables(ContainerBuilder $container, array $layers): array
{
    $values = [];
    $process = \Closure::bind(function (string $expression) {
        $this->getParameterBag()->resolve();

        return $this->getEnv($expression);
    }, $container, ContainerBuilder::class);
    array_walk_recursive($layers, function ($text) use ($container, $process, &$values) {
        preg_match_all('/%env\(([^%\s]*:)?(\w+)\)%/', is_string($text) ? $text : '', $found, PREG_SET_ORDER);
        foreach ($found as [, $processors, $name]) {
            $values[$name] = $_ENV[$name] ?? $_SERVER[$name] ?? null;
            try {
                $value = $processors ? $process($processors.$name) : null;
                if (is_scalar($value) && $value === $container->resolveEnvPlaceholders($value)) {
                    $values[$processors.$name] = $value;
                }
            } catch (\Throwable $error) {
                // It is not set, or needs a service. qagent says so if a transport uses it.
            }
        }
    });

    return $values;
}
