def test_demo_shows_fixes_beside_the_truth(meolut, tmp_path):
    lines = meolut("demo", cwd=tmp_path).stdout.splitlines()
    errors_m = [float(line.split()[-2]) for line in lines[1:9]]
    assert "True lat" in lines[0]
    assert max(errors_m) < 1000


def test_help_cuts_no_summary_short_and_the_version_shows(meolut):
    assert "...\n" not in meolut("--help").stdout.partition("Commands:")[2]
    assert meolut("--version").stdout.startswith("meolut 0.")


def test_a_missing_file_is_named(meolut):
    for command in ("replay", "decode", "locate"):
        assert "nowhere.x" in meolut(command, "nowhere.x", status=2).stderr
