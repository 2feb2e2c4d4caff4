import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from meolut.settings.station import Station
from meolut.sim.scenario import Scenario

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("number", [0, 1])
def test_the_api_examples_run(tmp_path, number):
    example = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[number]
    result = subprocess.run([sys.executable, "-c", example], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(("model", "page"), [(Station, "station-file.md"), (Scenario, "simulator.md")])
def test_every_key_is_described(model, page):
    text = (ROOT / "docs" / page).read_text()
    assert [key for key in model.model_fields if f"`{key}`" not in text] == []


@pytest.mark.parametrize(("name", "kind"), [("usrp", "uhd"), ("rtl-sdr", "soapy")])
def test_the_radio_examples_load(name, kind):
    assert {antenna.source.kind for antenna in Station.load(ROOT / f"config/stations/{name}.yaml").antennas} == {kind}


def test_the_code_that_the_pages_name_exists():
    for name in re.findall(r"`([a-z]+(?:\.\w+){2,})`", (ROOT / "docs/theory.md").read_text()):
        pkgutil.resolve_name(f"meolut.{name}")
    for page in (ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")):
        paths = re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text())
        assert [path for path in paths if not (ROOT / "meolut" / path).exists() and not (ROOT / path).exists()] == []
