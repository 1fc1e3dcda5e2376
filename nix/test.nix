# A NixOS VM test, for testers.runNixOSTest: the timer drains a queue on a real RabbitMQ, a
# schedule runs, and a switch stops no worker.
{
  name = "qagent";

  nodes.machine =
    { pkgs, ... }:
    let
      python = pkgs.python3.withPackages (packages: [ packages.pika ]);
      client = pkgs.writeText "client.py" ''
        import sys

        import pika

        with pika.BlockingConnection(pika.ConnectionParameters("127.0.0.1")) as connection:
            channel = connection.channel()
            channel.queue_declare("hello", durable=True)
            for body in sys.argv[1:]:
                channel.basic_publish("", "hello", body)
            if not sys.argv[1:]:
                print("took", channel.basic_get("hello", auto_ack=True)[2])
      '';
      consumer."consumer:idle" = {
        command = "sleep infinity";
        processes = 1;
      };
    in
    {
      imports = [ ./module.nix ];

      virtualisation.memorySize = 2048;
      environment.systemPackages = [ python ];
      environment.etc."client.py".source = client;
      services.rabbitmq.enable = true;

      # RabbitMQ's own default password, so the store may hold it.
      environment.etc.broker-password = {
        text = "guest";
        mode = "0400";
      };

      services.qagent = {
        enable = true;
        mode = "timer";
        credentials.broker-password = "/etc/broker-password";
        settings = {
          agent.timer_runtime = "5s";
          memory.free_buffer = "auto";
          broker.password_file = "broker-password";
          "task:hello" = {
            queues = [ "hello" ];
            command = [
              "${python}/bin/python3"
              client
            ];
          };
          "schedule:tick" = {
            cron = "* * * * *";
            timezone = "Asia/Kathmandu";
            command = "echo tock";
          };
        };
      };

      specialisation = {
        # A consumer keeps the window open.
        busy.configuration.services.qagent.settings = consumer;
        newer.configuration.services.qagent = {
          package = (pkgs.callPackage ./package.nix { }).overrideAttrs { name = "qagent-newer"; };
          settings = consumer // {
            agent.pool_size = 7;
          };
        };
      };
    };

  testScript = ''
    machine.wait_for_unit("rabbitmq.service")
    machine.wait_for_open_port(5672)
    machine.wait_for_unit("qagent.timer")

    with subtest("the timer drains the queue"):
        machine.succeed("python3 /etc/client.py message-1 message-2 message-3")
        for number in (1, 2, 3):
            machine.wait_until_succeeds(
                f"journalctl -u qagent QAGENT_QUEUE=hello | grep message-{number}"
            )

    with subtest("one window follows another"):
        machine.wait_until_succeeds(
            "test $(journalctl -u qagent -o cat --output-fields=_SYSTEMD_INVOCATION_ID"
            " _SYSTEMD_UNIT=qagent.service | sort -u | grep -c .) -ge 2"
        )

    with subtest("no wrapper changes the environment that workers inherit"):
        machine.succeed("head -n 1 $(command -v qagent) | grep 'python.* -s$'")

    with subtest("the unit is the package's"):
        machine.succeed("systemctl show qagent --property=WatchdogUSec | grep -v '=0$'")
        machine.succeed("systemctl show qagent --property=Delegate | grep =yes")

    with subtest("a schedule runs, in a zone that is not the host's"):
        machine.wait_until_succeeds("journalctl -u qagent QAGENT_LANE=tick | grep tock")

    with subtest("a switch to a new package and new settings keeps the agent and its worker"):
        switch = "/run/booted-system/specialisation/{}/bin/switch-to-configuration test"
        pids = "systemctl show qagent --property=MainPID && pgrep -f '^sleep infinity'"
        machine.succeed(switch.format("busy"))
        before = machine.wait_until_succeeds(pids)
        upgrades = "qagent status --json | grep '\"upgrades\"'"
        upgrades_before = machine.succeed(upgrades)
        machine.succeed(switch.format("newer"))
        assert machine.succeed(pids) == before
        machine.succeed("qagent status --json | grep '\"pool_size\": 7'")
        assert machine.succeed(upgrades) != upgrades_before
  '';
}
