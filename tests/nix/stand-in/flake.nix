{
  description = "Stands in for nixpkgs. It has only the names that nix/ uses, and builds nothing.";

  outputs =
    { self }:
    {
      lib = import ./lib.nix;
      legacyPackages = self.lib.genAttrs [ "x86_64-linux" "aarch64-linux" ] (
        system: import ./pkgs.nix { inherit system; }
      );
    };
}
