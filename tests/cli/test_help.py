"""Help pages and usage errors."""

import subprocess
import sys


def test_usage_errors_import_no_array_library(tmp_path):
    lines = [
        "solve a",
        "solve a b --eps 0",
        "solve a b --arcsinh 0",
        "solve --cost-matrix c --map",
        "track a",
        "distance a",
        "distance a b --p 3",
        "barycenter a b --points 0",
        "plot a -o b.doc",
        "match a b --strength 2",
    ]
    statuses = f"{{int(main(line.split())) for line in {lines}}}"
    script = f"import sys; from uotcli.cli.main import main; print({statuses}, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "{2} False\n"


def test_a_missing_file_is_not_mistaken_for_the_one_that_was_given(refused):
    assert "it takes SOURCE... TARGET" in refused("transfer", "photo.jpg")


def test_help_leads_with_what_most_need(uot):
    assert "Commands:\n  transfer" in uot("--help").out
    for command in ("transfer", "match", "apply", "solve", "track", "distance", "barycenter"):
        assert "\nOptions:\n  -o, --output" in uot(command, "--help").out
    page = uot("solve", "--help").out.partition("Options:")[2]
    assert page.index("--map") < page.index("--eps") < page.index("--arcsinh")
