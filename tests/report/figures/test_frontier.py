from xml.etree import ElementTree

import matplotlib
import pytest

import ecp_audit
from ecp_audit.report.figures.frontier import plot


@pytest.fixture(scope="module")
def frontier(paper):
    return ecp_audit.pareto(paper)


def lettering(svg):
    return {"".join(node.itertext()) for node in ElementTree.fromstring(svg).findall(".//{*}text")}


@pytest.mark.parametrize(
    ("suffix", "start"), [(".png", b"\x89PNG"), (".pdf", b"%PDF"), (".SVG", b"<?xml")]
)
def test_each_format_is_written_the_same_whatever_the_user_s_settings(frontier, suffix, start):
    first = plot(frontier, suffix)
    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9}):
        assert plot(frontier, suffix) == first
    assert first.startswith(start)


def test_the_figure_stands_alone(frontier):
    words = lettering(plot(frontier, ".svg"))
    assert {"#0", "#16", "frontier", "baseline", "limit: 2 min", "Mean time (min)"} <= words
    assert "Metropolitan ambulance dispatch" in words
    assert any("HC-MS" in text for text in words)


def test_a_sample_is_labelled_as_one(frontier):
    sampled = frontier.model_copy(update={"complete": False, "sampled": True})
    assert "sample of the frontier" in lettering(plot(sampled, ".svg"))
