# Whether a [notify] section would put an address in the store. Most addresses are secrets.
{ lib, outsideStore }:

notify:

let
  inherit (builtins) all attrNames filter;

  # The agent reads a key in any case.
  valuesOf =
    key:
    filter (value: value != null) (
      map (name: notify.${name}) (filter (name: lib.toLower name == key) (attrNames notify))
    );

  addresses = valuesOf "to" ++ valuesOf "heartbeat";
  variable = "([a-z]+://)?[$][{][A-Za-z_][A-Za-z0-9_.]*[}]";
  onlyVariables = builtins.match "([,[:space:]]|${variable})*" (toString addresses) != null;

  files = valuesOf "env_file";
  # A Nix path, unlike a string, is copied to the store.
  private =
    value:
    builtins.isString value
    && all (line: line == "" || outsideStore line) (lib.splitString "\n" value);
in
addresses != [ ] && !(onlyVariables && files != [ ] && all private files)
