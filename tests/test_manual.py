"""What `make docs` cannot check: the files outside docs/, and whether the pages agree with the code."""

import re

import pytest
import yaml
from markdown.extensions.toc import slugify
from support.configs import ROOT

import chainwright


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def first_config(page):
    return re.search(r"```yaml\n(.*?)```", read(page), re.DOTALL)[1]


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md", "config/README.md", "results/README.md"])
def test_links_from_outside_the_site_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]+)#?([^)"]*)', read(page))
    assert links
    for name, anchor in links:
        text = ((ROOT / page).parent / name).read_bytes()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text.decode(), re.MULTILINE)
            assert anchor in {slugify(heading, "-") for heading in headings}, name


@pytest.mark.parametrize(
    ("page", "config"),
    [
        ("README.md", "src/chainwright/workflow/templates/starter/config.yaml"),
        ("docs/tutorial-model.md", "examples/gene_expression/config.yaml"),
    ],
)
def test_a_pages_entry_is_that_of_the_project_that_it_describes(page, config):
    (shown,), (real,) = (
        yaml.safe_load(text)["models"].values() for text in (first_config(page), read(config))
    )
    assert (shown["parameters"], shown["observations"]) == (real["parameters"], real["observations"])


def test_the_python_reference_lists_every_public_name():
    listed = re.findall(r"^::: chainwright\.(\w+)$", read("docs/api.md"), re.MULTILINE)
    assert {*listed, "__version__"} == set(chainwright.__all__)


def test_the_citation_names_this_version():
    assert yaml.safe_load(read("CITATION.cff"))["version"] == chainwright.__version__
