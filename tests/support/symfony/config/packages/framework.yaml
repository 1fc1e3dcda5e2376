framework:
    secret: '%env(APP_SECRET)%'
    router:
        utf8: true
