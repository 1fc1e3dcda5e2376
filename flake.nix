{
  description = "A systemd-native, resource-aware queue worker agent";

  inputs.nixpkgs.url = "github:NixOS/nixpkgs/nixos-unstable";

  outputs =
    { self, nixpkgs }:
    let
      eachSystem =
        outputs:
        nixpkgs.lib.genAttrs [ "x86_64-linux" "aarch64-linux" ] (
          system: outputs nixpkgs.legacyPackages.${system}
        );
    in
    {
      packages = eachSystem (pkgs: rec {
        qagent = pkgs.callPackage ./nix/package.nix { };
        default = qagent;
      });

      nixosModules.default = import ./nix/module.nix;

      checks = eachSystem (pkgs: {
        nixos = pkgs.testers.runNixOSTest ./nix/test.nix;
      });
    };
}
