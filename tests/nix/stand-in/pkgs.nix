# Add a name here only after finding it in nixpkgs: this list is what catches a misspelling.
{
  system ? "x86_64-linux",
  journalPackage ? "systemd-python", # "systemd" before nixpkgs 25.11
}:

let
  lib = import ./lib.nix;
  unbuildable = name: derivation { inherit name system; builder = "none"; };
  checked = name: facts: builtins.deepSeq facts (unbuildable name // { inherit facts; });

  pkgs = {
    inherit lib;
    installShellFiles = unbuildable "install-shell-files";
    python3.withPackages =
      choose: checked "python3-env" (map (each: each.name) (choose pkgs.python3Packages));

    writeText = name: text: checked name { inherit text; };

    callPackage =
      path: given:
      let
        package = import path;
      in
      package (builtins.intersectAttrs (builtins.functionArgs package) pkgs // given);

    python3Packages =
      { systemd = throw "renamed to systemd-python"; }
      // lib.genAttrs [
        "apprise" "croniter" "hatchling" "pika" "psutil" "psycopg" "pymysql" "pyyaml" "redis"
        "rich" "sdnotify" "shtab" "tzdata" journalPackage
      ] unbuildable
      // {
        buildPythonApplication =
          {
            pname, version, pyproject, src, build-system, nativeBuildInputs, dependencies,
            postInstall, postFixup, pythonImportsCheck, meta,
          }:
          checked "${pname}-${version}" {
            inherit version src postInstall postFixup pythonImportsCheck;
            meta = ({ description, license, mainProgram, platforms }@known: known) meta;
            tools = map (each: each.name) (build-system ++ nativeBuildInputs);
            dependencies = map (each: each.name) dependencies;
          }
          // { overrideAttrs = { name }: checked name { inherit name; }; };
      };

    testers.runNixOSTest =
      path:
      (
        { name, nodes, testScript }:
        checked "vm-test-run-${name}" {
          inherit testScript;
          nodes = builtins.mapAttrs (_: import ./nixos.nix pkgs) nodes;
        }
      ) (import path);
  };
in
pkgs
