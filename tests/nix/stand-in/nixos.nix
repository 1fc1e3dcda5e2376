# Evaluates a machine that imports one module, and gives what the module defines. Like the module
# system, it refuses an unknown option, a value of the wrong type and a failed assertion.
pkgs: machine:

with builtins;

let
  inherit (pkgs) lib;
  inherit (lib.types) bool int str package listOf attrsOf oneOf;
  strings = listOf str;

  # Add an option here only after finding it in NixOS. "*" is any name.
  known = {
    environment.etc."*" = { source = package; text = str; mode = str; };
    environment.systemPackages = listOf package;
    services.rabbitmq.enable = bool;
    services.redis.servers."*".enable = bool;
    systemd.packages = listOf package;
    systemd.services."*" = {
      after = strings;
      environment = attrsOf str;
      reloadIfChanged = bool;
      reloadTriggers = listOf package;
      restartTriggers = listOf package;
      serviceConfig = attrsOf (oneOf [ str strings ]);
      wantedBy = strings;
    };
    systemd.timers."*".wantedBy = strings;
    users.groups."*" = { };
    users.users."*" = { description = str; group = str; home = str; isSystemUser = bool; };
    virtualisation.memorySize = int;
  };

  # Applies each mkIf, and shows a package as its facts.
  isOff = value: value._type or null == "if" && !value.condition;
  resolve =
    value:
    if !isAttrs value || lib.isDerivation value then
      value
    else if value._type or null == "if" then
      (if value.condition then resolve value.content else { })
    else
      mapAttrs (_: resolve) (removeAttrs value (filter (name: isOff value.${name}) (attrNames value)));
  show = value: if isList value then map show value else value.facts or value;

  check =
    path: options: value:
    if !options ? check then
      mapAttrs (
        name:
        check "${path}.${name}" (
          options.${name} or options."*" or (throw "The option `${path}.${name}' does not exist")
        )
      ) value
    else if options.check value then
      show value
    else
      throw "A definition for option `${path}' is not of its type";

  given = machine { inherit pkgs; };
  module = import (head given.imports) { inherit config lib pkgs; };
  own = module.options.services.qagent;
  config.services.qagent = mapAttrs (_: option: option.default) own // given.services.qagent or { };
  config.services.redis.servers = given.services.redis.servers or { };

  options = known // {
    services = known.services // { qagent = mapAttrs (_: option: option.type) own; };
    specialisation."*".configuration = options;
  };
  defined = resolve module.config;
  failed = filter (each: !each.assertion) (defined.assertions or [ ]);
  result = check "config" options (removeAttrs defined [ "assertions" ]);
in
deepSeq [ (check "config" options (removeAttrs given [ "imports" ])) result ] (
  if failed == [ ] then result else throw (concatStringsSep "\n" (map (each: each.message) failed))
)
