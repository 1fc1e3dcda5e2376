# The units are the package's own, from systemd/. What is set here becomes a drop-in.
{
  config,
  lib,
  pkgs,
  ...
}:

let
  inherit (lib) mkIf mkOption types;

  cfg = config.services.qagent;
  windows = cfg.mode == "timer";
  file = pkgs.writeText "qagent.ini" (import ./ini.nix { inherit lib; } cfg.settings);

  # It leads to the package of the newest switch, and only root can change it. The unit starts it.
  program = "/run/current-system/sw/bin/qagent";
  triggers = [
    file
    cfg.package
  ];

  scalar =
    text:
    types.oneOf [
      types.bool
      types.int
      types.float
      text
      types.path
    ];
  value = types.nullOr (
    types.oneOf [
      (scalar types.str)
      (types.listOf (scalar types.singleLineStr))
      (types.attrsOf (scalar types.singleLineStr))
    ]
  );

  # The names of the sections of these kinds whose settings pass the test.
  sections =
    kinds: test:
    builtins.filter (
      name:
      builtins.match " *(${kinds}) *(:.*)?" (lib.toLower name) != null && test cfg.settings.${name}
    ) (builtins.attrNames cfg.settings);

  withPassword = sections "broker" (import ./passwords.nix { inherit lib; });

  withAddress = sections "notify" (import ./addresses.nix { inherit lib outsideStore; });

  asOtherUser = sections "task|consumer|schedule" (
    lane:
    !builtins.elem (lane.user or null) [
      null
      cfg.user
    ]
  );

  # The package's unit names the servers whose names are fixed. After= starts none of them.
  redisUnits = map (name: "redis${lib.optionalString (name != "") "-${name}"}.service") (
    builtins.attrNames config.services.redis.servers
  );

  outsideStore = path: lib.hasPrefix "/" path && !lib.hasPrefix "${builtins.storeDir}/" path;
in
{
  options.services.qagent = {
    enable = lib.mkEnableOption "qagent, the queue worker agent";

    package = mkOption {
      type = types.package;
      default = pkgs.callPackage ./package.nix { };
      defaultText = lib.literalExpression "pkgs.callPackage ./package.nix { }";
      description = "The package that provides the command and the units.";
    };

    mode = mkOption {
      type = types.enum [
        "service"
        "timer"
      ];
      default = "service";
      description = "Whether the agent runs continuously, or in windows that its timer starts.";
    };

    user = mkOption {
      type = types.str;
      default = "qagent";
      description = "The account of the agent and its workers. Only the default is created.";
    };

    group = mkOption {
      type = types.str;
      default = cfg.user;
      defaultText = lib.literalExpression "config.services.qagent.user";
      description = "The group of the agent and its workers. Only `qagent` is created.";
    };

    credentials = mkOption {
      # Not types.path: a Nix path would be copied to the store.
      type = types.attrsOf types.str;
      default = { };
      example.broker-password = "/run/secrets/rabbitmq";
      description = ''
        Files that systemd hands to the agent at each start, by name. Give the name as a broker's
        `password_file`.
      '';
    };

    settings = mkOption {
      type = types.attrsOf (types.attrsOf value);
      default = { };
      example = {
        agent.pool_size = 8;
        "task:publish" = {
          queues = [ "publish.product" ];
          command = "vendor/bin/console queue:task:start {queue}";
          directory = "/srv/shop/current";
          env.APPLICATION_ENV = "production";
        };
      };
      description = "The sections of {file}`/etc/qagent.ini`. `man qagent.ini` lists their keys.";
    };
  };

  config = mkIf cfg.enable {
    assertions =
      map (name: {
        assertion = false;
        message = ''
          services.qagent.settings."${name}" holds a password, which anyone could read in the Nix
          store. Add its file to services.qagent.credentials and give that name as password_file,
          or use a ''${NAME} from the broker's env_file.
        '';
      }) withPassword
      ++ map (name: {
        assertion = false;
        message = ''
          services.qagent.settings."${name}" holds an address, which anyone could read in the Nix
          store. Give it an env_file outside the store, and write ''${NAME} for each whole address.
        '';
      }) withAddress
      ++ lib.mapAttrsToList (name: path: {
        assertion = outsideStore path;
        message = "services.qagent.credentials.${name} must be a full path outside the Nix store.";
      }) cfg.credentials;

    environment.etc."qagent.ini".source = file;
    environment.systemPackages = [ cfg.package ];

    users.users = mkIf (cfg.user == "qagent") {
      qagent = {
        description = "Queue worker agent";
        isSystemUser = true;
        group = cfg.group;
        home = "/var/lib/qagent";
      };
    };
    users.groups = mkIf (cfg.group == "qagent") { qagent = { }; };

    systemd.packages = [ cfg.package ];

    # NixOS ignores the [Install] sections of a package's units.
    systemd.timers.qagent = mkIf windows { wantedBy = [ "timers.target" ]; };
    systemd.services.qagent = {
      wantedBy = mkIf (!windows) [ "multi-user.target" ];
      # The target, where there is one, also waits for the databases and roles to be set up.
      after = [ "postgresql.target" ] ++ redisUnits;
      # Nothing else in the unit may name the package or the file, or a switch would restart it.
      reloadTriggers = mkIf (!windows) triggers;
      # A restart would turn a window into a run without end, so there every change is a reload.
      # The next window has the new unit.
      reloadIfChanged = windows;
      restartTriggers = mkIf windows triggers;
      # The script names its own path in the store as argv[0], which would lead to the old package.
      environment.QAGENT_PROGRAM = program;
      serviceConfig = {
        # The upgrade is first, since new settings may need the new package.
        ExecReload = [
          ""
          "${program} upgrade"
          "${program} reload"
        ];
        User = cfg.user;
        Group = cfg.group;
        LoadCredential = lib.mapAttrsToList (name: path: "${name}:${path}") cfg.credentials;
        AmbientCapabilities = mkIf (asOtherUser != [ ]) "CAP_SETUID CAP_SETGID CAP_KILL";
      };
    };
  };
}
