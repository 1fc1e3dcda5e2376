{
  lib,
  installShellFiles,
  python3Packages,
}:

let
  project = (lib.importTOML ../pyproject.toml).project;
  versionFile = builtins.readFile ../qagent/__init__.py;
in
python3Packages.buildPythonApplication {
  pname = project.name;
  version = builtins.head (builtins.match ''.*__version__ = "([^"]+)".*'' versionFile);
  pyproject = true;

  src = lib.fileset.toSource {
    root = ../.;
    fileset = lib.fileset.unions [
      ../LICENSE
      ../README.md
      ../packaging/generate.py
      ../pyproject.toml
      ../qagent
      ../systemd
    ];
  };

  build-system = [ python3Packages.hatchling ];

  nativeBuildInputs = [
    installShellFiles
    python3Packages.shtab
  ];

  dependencies = [
    python3Packages.apprise
    python3Packages.croniter
    python3Packages.pika
    python3Packages.psutil
    python3Packages.psycopg
    python3Packages.pymysql
    python3Packages.pyyaml
    python3Packages.redis
    python3Packages.rich
    python3Packages.sdnotify
    # zoneinfo falls back on it, so a schedule's zone needs nothing of the host.
    python3Packages.tzdata
    # Renamed in nixpkgs 25.11, where the old name throws.
    (python3Packages.systemd-python or python3Packages.systemd)
  ];

  postInstall = ''
    PYTHONPATH=.:$PYTHONPATH python3 -B packaging/generate.py generated
    installManPage generated/qagent.1 generated/qagent.ini.5
    installShellCompletion --bash --name qagent generated/completions/qagent
    install -D -m 644 -t $out/lib/systemd/catalog generated/qagent.catalog

    install -D -m 644 -t $out/lib/systemd/system systemd/qagent.service systemd/qagent.timer
    # Not $out: a switch restarts a service whose unit has changed, and this one upgrades in place.
    substituteInPlace $out/lib/systemd/system/qagent.service \
      --replace-fail /usr/bin/qagent /run/current-system/sw/bin/qagent
  '';

  # Workers would inherit the shell wrapper's PATH, which starts with a bare Python, and its
  # PYTHONNOUSERSITE. The script behind it finds its libraries unaided; -s does the variable's job.
  postFixup = ''
    mv $out/bin/.qagent-wrapped $out/bin/qagent
    sed -i '1s/$/ -s/' $out/bin/qagent
  '';

  # The test suite needs a broker and a booted host. test.nix has both.
  pythonImportsCheck = [ "qagent.cli" ];

  meta = {
    inherit (project) description;
    license = lib.licenses.mit;
    mainProgram = "qagent";
    platforms = lib.platforms.linux;
  };
}
