services:
    _defaults:
        autowire: true
        autoconfigure: true

    App\:
        resource: '../src/'
        exclude: ['../src/Doctrine/', '../src/Message/', '../src/Kernel.php']
