# Renders `services.qagent.settings`. lib.generators.toINI has no values of more than one line.
{ lib }:

let
  scalar =
    value:
    if builtins.isBool value then
      (if value then "yes" else "no")
    else if builtins.isInt value || builtins.isFloat value then
      toString value
    else
      "${value}";

  item =
    text:
    if builtins.match "[^,#;\"']*" text != null then
      text
    else if lib.hasInfix "\"" text then
      "'${text}'"
    else
      "\"${text}\"";

  lines =
    key: value:
    if builtins.isList value && lib.hasSuffix "command" key then
      [ (lib.escapeShellArgs (map scalar value)) ]
    else if builtins.isList value then
      # The last comma keeps a single quoted item from being read as a quoted list.
      [ (lib.concatStringsSep " " (map (each: "${item (scalar each)},") value)) ]
    else if builtins.isAttrs value && !lib.isDerivation value then
      lib.mapAttrsToList (name: each: "${name}=${scalar each}") value
    else
      lib.splitString "\n" (scalar value);

  entry =
    key: value:
    lib.optionalString (value != null) "${key} = ${lib.concatStringsSep "\n  " (lines key value)}\n";

  section = name: entries: "[${name}]\n${lib.concatStrings (lib.mapAttrsToList entry entries)}";
in
settings: lib.concatStringsSep "\n" (lib.mapAttrsToList section settings)
