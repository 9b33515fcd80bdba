from uotcli.cli.main import run

run()
