"""MkDocs hooks that make the repository's Markdown into a site that works offline."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_TOP_PAGES = {"index.md": "README.md", "CHANGELOG.md": "CHANGELOG.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
_API = "decode_message", "encode_message", "decode", "simulate", "replay", "InputError"


def on_files(files, config):
    """Adds the pages at the top of the repository, and the examples that pages link to."""
    for name, source in _TOP_PAGES.items():
        text = re.sub(r"\]\(docs/", "](", (ROOT / source).read_text())
        files.append(File.generated(config, name, content=text))
    settings = ROOT / "meolut/settings"
    for path in (*ROOT.glob("config/*/*.yaml"), settings / "reference_beacons.csv", settings / "radios.yaml"):
        files.append(File.generated(config, str(path.relative_to(ROOT)), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """Points links that leave `docs/` at the copies above, and adds the API reference and the examples' code."""
    if page.file.src_uri == "api.md":
        markdown += "\n## Reference\n\n" + "\n\n".join(f"::: meolut.{name}" for name in (*_API, "api"))
    for name in re.findall(r"\]\((examples/\w+\.py)\)", markdown):
        picture = re.search(rf"!\[.*/{Path(name).stem}\.png\)", markdown)[0]
        markdown = markdown.replace(picture, f"{picture}\n\n```python\n{(ROOT / 'docs' / name).read_text()}```")
    return markdown.replace("](../", "](")


def on_page_content(content, **_):
    """Turns the formulas into MathML, which browsers draw without scripts."""

    def mathml(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content, flags=re.DOTALL)
